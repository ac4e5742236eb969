"""The features by which Kempfle (section 7) tells activities apart, as medians over windows."""

import numpy as np

from breathing.monitoring.result import Breath, Window
from breathing.monitoring.sampling import STEP_S, detrended, samples, smoothed


def signal_features(values: np.ndarray, windows: list[Window], breaths: list[Breath]) -> dict[str, float | None]:
    """Each window is scaled to a standard deviation of one, so that the features have no unit of length."""
    rows = []
    for window in windows[:: 1 + len(windows) // 200]:
        if window.rate_per_min:
            part = detrended(values[samples(window.start_s) : samples(window.end_s)])
            rows.append(_features(part / part.std(), window.rate_per_min / 60))
    if not rows:
        return {}
    intervals_s = [60 / breath.rate_per_min for breath in breaths if breath.rate_per_min]
    medians: dict[str, float | None] = {name: float(np.median([row[name] for row in rows])) for name in rows[0]}
    return medians | {"median_interval_s": float(np.median(intervals_s))}


def _features(part: np.ndarray, breath_hz: float) -> dict[str, float]:
    hz = np.fft.rfftfreq(len(part), STEP_S)
    band = (hz >= 0.06) & (hz <= 1.5)
    amplitudes = 4 * np.abs(np.fft.rfft(part * np.hanning(len(part))))[band] / len(part)
    shares = amplitudes**2 / (amplitudes @ amplitudes) + 1e-12
    standard = (amplitudes - amplitudes.mean()) / amplitudes.std()
    peak = np.abs(hz[band] - breath_hz) < 2 * hz[1]
    return {
        "spectrum_sd": amplitudes.std(),
        "spectrum_skew": (standard**3).mean(),
        "spectrum_kurtosis": (standard**4).mean() - 3,
        "spectral_entropy": -(shares @ np.log(shares)) / np.log(len(shares)),
        "snr_db": 10 * np.log10(shares[peak].sum() / shares[~peak].sum()),
        "slope_sd_per_s": np.gradient(smoothed(part, 1.5), STEP_S).std(),
    }
