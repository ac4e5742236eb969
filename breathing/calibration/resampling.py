"""From a channel's uneven, noisy frames to an even curve."""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from breathing.fitted import FITTED
from breathing.spirometry import Curve
from breathing.spirometry.curve import low_pass

STEP_S = 0.01
_BLOCK_S = 0.1
_ROUNDS = 8


def jitter(time_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows of the noise alone, scaled to that of one frame.

    They are fourth differences of means over 0.1 s. Breathing is too smooth to pass, and noise that lingers for a few
    frames counts for as much as it disturbs a mean.
    """
    block = max(1, min(round(_BLOCK_S / float(np.median(np.diff(time_s)))), len(values) // 8))
    rows = uniform_filter1d(values, block, axis=0)
    for _ in range(4):
        rows = rows[block:] - rows[:-block]
    return rows * np.float32(np.sqrt(block / 70))


def noise_of(time_s: np.ndarray, values: np.ndarray) -> float:
    """The standard deviation of one frame's value."""
    known = np.isfinite(values)
    return 1.48 * float(np.median(np.abs(jitter(time_s[known], values[known])))) if known.sum() > 4 else 0.0


def camera_curve(time_s: np.ndarray, values: np.ndarray, size: float | None = None) -> Curve:
    """A smoothing spline whose stiffness follows the measured noise, and yields where the curve bends sharply.

    So a blast stays sharp and a plateau quiet. `size` is that of a full breath, if the values hold none.
    """
    known = np.isfinite(values)
    grid_s = np.arange(time_s[0], time_s[-1] + STEP_S / 2, STEP_S)
    time_s, values = time_s[known], values[known].astype(float)
    size = size or float(np.ptp(uniform_filter1d(values, 9))) or 1.0
    noise = np.hypot(noise_of(time_s, values) / size, FITTED["ripple"]["least_share"])
    # The ends are held level where the chest was hidden.
    time_s, values = np.r_[grid_s[0], time_s, grid_s[-1]], np.r_[values[0], values, values[-1]] / size
    place = ((time_s - grid_s[0]) / STEP_S).clip(0, len(grid_s) - 1.000001)
    left, part = place.astype(int), place % 1
    weight = np.r_[0.01, np.ones(len(values) - 2), 0.01]

    def spread(offset: int, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(left + offset, weight * amounts, len(grid_s))

    fit = np.array([spread(0, (1 - part) ** 2) + spread(1, part**2), spread(0, part * (1 - part)), 0 * grid_s])
    target = spread(0, (1 - part) * values) + spread(1, part * values)
    rule = FITTED["smoothing"]
    freedom = np.full(len(grid_s) - 2, rule["first"])  # the spectral density of the acceleration
    for _ in range(_ROUNDS):
        stiff = np.pad(noise**2 / STEP_S**3 / freedom, 2)
        bands = [stiff[2:] + 4 * stiff[1:-1] + stiff[:-2], -2 * (stiff[2:] + stiff[1:-1]), stiff[2:]]
        smooth = solveh_banded(fit + bands, target, lower=True, check_finite=False)
        bend = np.abs(np.diff(smooth, 2) / STEP_S**2)
        near = gaussian_filter1d(bend, rule["near_s"] / STEP_S)
        far = gaussian_filter1d(bend.clip(0, 2), rule["far_s"] / STEP_S)
        freedom = rule["least"] + rule["gain"] * (near + rule["far_share"] * far) ** rule["power"]
    return Curve.from_volume(grid_s, size * smooth)


def blended_curve(time_s: np.ndarray, true: np.ndarray, quiet: np.ndarray, ripple_hz: float) -> Curve:
    """One curve from two readings of it: one that posture does not sway, and one with less noise and ripple.

    Their difference is posture, which is slow, so it can be smoothed far more than a blast can.
    """
    shown = np.isfinite(true)
    variance, covariance = np.cov(quiet[shown], true[shown])[0]
    quiet = quiet * (covariance / variance if variance else 1)
    curve = camera_curve(time_s, quiet)
    difference = camera_curve(time_s, true - quiet, FITTED["ripple"]["difference"] * float(np.ptp(curve.exhaled_l)))
    return Curve.from_volume(curve.time_s, curve.exhaled_l + low_pass(difference.exhaled_l, STEP_S, ripple_hz))
