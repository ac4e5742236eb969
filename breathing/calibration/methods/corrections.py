"""Two ways in which the trunk's volume departs from the air at the mouth."""

import numpy as np

from breathing.errors import Refusal
from breathing.spirometry import Curve, Test
from breathing.spirometry.forced import time_at_share
from breathing.spirometry.keypoints import Keypoints

CORRECTIONS = 2
_RESIDUAL_SHARE = 0.4  # the gas that cannot be breathed out, against the usual capacity
_PRESSURE_RISE_S = 0.15


def corrections_l(curve: Curve, keypoints: Keypoints, test: Test, usual_l: float) -> np.ndarray:
    """Their shapes at the times of a curve in litres, for lungs that held `usual_l` at calibration."""
    size_l = keypoints.capacity(curve)
    if size_l <= 0:
        raise Refusal("The trunk does not move as it did at calibration. Check that this is the same patient.")
    share = (curve.exhaled_l - curve.exhaled_l[keypoints.full]) / size_l
    quiet = share[keypoints.quiet[0] : keypoints.quiet[-1]] if keypoints.quiet else [0.6]
    resting = min(float(np.median(quiet)) + 0.1, 0.9)
    shapes = np.zeros((len(share), CORRECTIONS))
    # Below the resting level the abdomen folds in.
    shapes[:, 0] = 0.3 * size_l * (share - resting).clip(0) / (1 - resting)
    if test == "fvc":
        # A blow squeezes all the gas in the lungs (Boyle's law). Its pressure builds in the same time however slowly
        # the air leaves, and fades as the lungs empty. The trunk's own movement times it, so it never starts early.
        start_s = blast_s(curve, keypoints)
        start = max(keypoints.full, int(np.searchsorted(curve.time_s, start_s - _PRESSURE_RISE_S)))
        out = share[blow := slice(start, keypoints.empty + 1)]
        by_then = max(float(np.interp(start_s + _PRESSURE_RISE_S, curve.time_s, share)) - out[0], 0.02)
        left = (1 - out).clip(0, 1)
        pressure = np.tanh((out - out[0]).clip(0) / by_then) * np.sqrt(left)
        shapes[blow, 1] = pressure * (_RESIDUAL_SHARE * usual_l + size_l * left)
    return shapes


def blast_s(curve: Curve, keypoints: Keypoints) -> float:
    """When a blow starts, extrapolated back from its early part."""
    early_s, later_s = (time_at_share(curve, (keypoints.full, keypoints.empty), share) for share in (0.05, 0.15))
    return early_s - (later_s - early_s) / 2
