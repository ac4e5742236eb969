"""Remove the trend from quiet breathing by empirical mode decomposition (Soleimani 2018, section 4.2.2)."""

import warnings

import numpy as np

_FEWEST_BREATHS = 2.2
_RATE_HZ = 10  # ample for quiet breathing, and sifting is slow


def detrend(time_s: np.ndarray, values: np.ndarray, breath_s: float) -> np.ndarray:
    """Subtract every component much slower than the breathing: the residual alone is often not the trend."""
    if time_s[-1] - time_s[0] < _FEWEST_BREATHS * breath_s:  # sifting so few would take a breath for the trend
        return values - np.polyval(np.polyfit(time_s, values, 1), time_s)
    with warnings.catch_warnings(action="ignore", category=SyntaxWarning):  # about its docstrings, from Python 3.12
        from PyEMD import EMD  # slow to import, and only calibration needs it

    coarse_s = np.linspace(time_s[0], time_s[-1], max(8, round(_RATE_HZ * (time_s[-1] - time_s[0]))))
    coarse = np.interp(coarse_s, time_s, values)
    decomposition = EMD()
    with np.errstate(divide="ignore", invalid="ignore"):  # its stopping test divides by the signal
        decomposition.emd((coarse - coarse.mean()) / (coarse.std() or 1))  # its thresholds are absolute
    modes, trend = decomposition.get_imfs_and_residue()
    for mode in modes:
        crossings = np.count_nonzero(np.diff(np.sign(mode)))
        if crossings / 2 / (time_s[-1] - time_s[0]) < 0.5 / breath_s:
            trend = trend + mode
    level = values - np.interp(time_s, coarse_s, trend) * coarse.std()
    return level - level.mean()
