"""Two ways in which the trunk's volume departs from the air at the mouth."""

from collections.abc import Sequence

import numpy as np

from breathing.errors import Refusal
from breathing.fitted import FITTED
from breathing.spirometry import Curve, Test
from breathing.spirometry.forced import time_at_share
from breathing.spirometry.keypoints import Keypoints

CORRECTIONS = 2
_RESIDUAL_SHARE = 0.4  # the gas that cannot be breathed out, against the usual capacity
_PRESSURE_RISE_S = 0.15
_RELEASED_BY = 0.3  # of the next breath in
# Collapsing airways also give some air at once: this is the mean and spread of it in seven real obstructed blows.
_COLLAPSE_L, _COLLAPSE_SD_L = 0.06, 0.1
_OBSTRUCTED_RATIOS = (0.55, 0.72)  # the trunk's FEV1/FVC. Faster blows start in too many ways to show a squeeze.
_SETTLED_S, _EMPTYING_S = (0.3, 1.6), np.geomspace(0.25, 4, 14)


def corrections_l(curve: Curve, keypoints: Keypoints, test: Test, usual_l: float) -> np.ndarray:
    """Their shapes at the times of a curve in litres, for lungs that held `usual_l` at calibration."""
    size_l = keypoints.capacity(curve)
    if size_l <= 0:
        raise Refusal.of("trunk_moves_otherwise")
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
        left, last = (1 - out).clip(0, 1), FITTED["squeeze"]["last"]
        pressure = np.tanh((out - out[0]).clip(0) / by_then) * (last + (1 - last) * np.sqrt(left))
        shapes[blow, 1] = pressure * (_RESIDUAL_SHARE * usual_l + max(usual_l - size_l, 0) + size_l * left)
        released = np.maximum.accumulate(1 - share[keypoints.empty :]) / _RELEASED_BY
        shapes[keypoints.empty :, 1] = shapes[keypoints.empty, 1] * (1 - released).clip(0, 1)
    return shapes


def sudden_start_l(curve: Curve, keypoints: Keypoints) -> tuple[float, float]:
    """How much more a blow gave at its very start than its later emptying implies, and the standard error of that.

    Only slow lungs show it well: fast ones are half empty before the pressure has settled.
    """
    start_s = blast_s(curve, keypoints)
    since_s = np.linspace(*_SETTLED_S, 12)
    out_l = curve.at(start_s + since_s) - curve.at(start_s - _PRESSURE_RISE_S)
    fits = [np.polyfit(1 - np.exp(-since_s / emptying_s), out_l, 1, full=True) for emptying_s in _EMPTYING_S]
    flow_l_s = (out_l[2] - out_l[0]) / (since_s[2] - since_s[0])
    error_l = FITTED["squeeze"]["least_l"] + FITTED["squeeze"]["per_flow"] * max(flow_l_s, 0) ** 2
    return float(min(fits, key=lambda fit: fit[1].sum())[0][1]), float(error_l)


def extra_compression_l(
    curve: Curve, keypoints: Keypoints, shape: np.ndarray, usual: Sequence[float]
) -> tuple[np.ndarray, float]:
    """The squeezed gas, of this shape, that is left in a corrected curve, and the standard error of its size.

    Narrow airways trap more gas and squeeze it harder than the pairs may have shown. That shrinks the trunk at once,
    so it shows as a start more sudden than their `usual` one.
    """
    (sudden_l, error_l), (usual_l, usual_error_l) = sudden_start_l(curve, keypoints), usual
    known = _COLLAPSE_SD_L**2 / (_COLLAPSE_SD_L**2 + usual_error_l**2)  # how far the pairs show the airways' own part
    error_l2 = error_l**2 + _COLLAPSE_SD_L**2 * (1 - known)
    start_s = blast_s(curve, keypoints)
    first_second = (curve.at(start_s + 1) - curve.exhaled_l[keypoints.full]) / keypoints.capacity(curve)
    prior_l2 = (FITTED["squeeze"]["spread_l"] * np.interp(first_second, _OBSTRUCTED_RATIOS, [1, 0])) ** 2
    share = prior_l2 / (prior_l2 + error_l2)
    extra_l = share * max(sudden_l - known * usual_l - (1 - known) * _COLLAPSE_L, -_COLLAPSE_SD_L)
    settled = max(float(np.interp(start_s + _SETTLED_S[0], curve.time_s, shape)), shape.max() / 2, 1e-9)
    return extra_l * shape / settled, float(np.hypot(np.sqrt(share * error_l2), 0.2 * extra_l))


def blast_s(curve: Curve, keypoints: Keypoints) -> float:
    """When a blow starts, extrapolated back from its early part. Air that leaks out before a pause is no part of it."""
    early_s, later_s, half_s = (
        time_at_share(curve, (keypoints.full, keypoints.empty), part) for part in (0.05, 0.15, 0.5)
    )
    start = curve.part(keypoints.full, int(np.searchsorted(curve.time_s, half_s)))
    slow = np.flatnonzero(start.flow_l_s[: start.flow_l_s.argmax()] < start.flow_l_s.max() / 4)
    paused_s = float(start.time_s[slow.max(initial=0)])
    return paused_s if paused_s > early_s + 0.05 else early_s - (later_s - early_s) / 2
