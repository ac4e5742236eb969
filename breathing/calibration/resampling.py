"""From a channel's uneven frames to an even curve."""

import numpy as np

from breathing.spirometry import Curve
from breathing.spirometry.curve import low_pass

STEP_S = 0.01


def camera_curve(time_s: np.ndarray, values: np.ndarray) -> Curve:
    """Resample a channel, and smooth it only where it holds nothing but noise, so that a blast stays sharp."""
    known = np.isfinite(values)
    grid_s = np.arange(time_s[0], time_s[-1], STEP_S)
    raw = monotone_cubic(time_s[known], values[known].astype(float), grid_s)
    fast, slow = low_pass(raw, STEP_S, 10), low_pass(raw, STEP_S, 1)
    energy = low_pass((fast - slow) ** 2, STEP_S, 1.5)
    slow += low_pass(raw - slow, STEP_S, 1)  # gives back the 3% that one pass takes from a quiet breath
    noise = 1.48 * np.median(np.abs(fast - low_pass(raw, STEP_S, 2)))
    kept = np.clip(1 - 6 * noise**2 / np.maximum(energy, 1e-12), 0, 1)
    return Curve.from_volume(grid_s, slow + kept * (fast - slow))


def monotone_cubic(time_s: np.ndarray, values: np.ndarray, at_s: np.ndarray) -> np.ndarray:
    """PCHIP, which never overshoots, held level beyond the ends. Importing SciPy's would double the start-up time."""
    steps_s = np.diff(time_s)
    slopes = np.diff(values) / steps_s
    early, late, product = 2 * steps_s[1:] + steps_s[:-1], steps_s[1:] + 2 * steps_s[:-1], slopes[:-1] * slopes[1:]
    tangents = np.r_[slopes[0], np.zeros(len(product)), slopes[-1]]
    np.divide((early + late) * product, early * slopes[1:] + late * slopes[:-1], out=tangents[1:-1], where=product > 0)
    left = (np.searchsorted(time_s, at_s) - 1).clip(0, len(steps_s) - 1)
    part = ((at_s - time_s[left]) / steps_s[left]).clip(0, 1)
    bow = (1 - part) * (tangents[left] - slopes[left]) - part * (tangents[left + 1] - slopes[left])
    return values[left] + steps_s[left] * part * (slopes[left] + (1 - part) * bow)
