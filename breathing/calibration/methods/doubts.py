"""What the patches' weights should not respond to, because it differs from trial to trial and is not air."""

import numpy as np

from breathing.calibration.effort import Effort
from breathing.calibration.surface import Surface

# Each size is against the error of one pair's curve. They were set on simulated people.
_POSTURE_MM = {
    "leaning": 3, "perspective": 3, "hinging low": 0.55, "hinging high": 0.55, "bending": 0.5, "rounding": 3,
    "sliding": 0.4, "hunching": 2, "nodding": 2.3, "shrugging": 1.5, "straightening": 0.8, "rising": 0.5, "arms": 3,
    "elbows": 0.25,
}  # fmt: skip
_LUNGE = {"leaning": 1.0, "perspective": 0.5, "hinging low": 0.2, "sliding": 0.15}  # for each mm of a new one
_USUAL_LEAN_MM = 11.0
_PATCH_MM, _ARM_MM = 0.65, 0.17  # an arm is smooth, and no breath slides it under the cloth
_CLOTH_SHARE, _CLOTH_REACH_M = 0.04, 0.05
_MISPLACED_M = 0.015
_UNEVEN_WEIGHT = 0.03


def doubts_mm2(effort: Effort, surface: Surface, known_lean_mm: float) -> np.ndarray:
    """A covariance over the signals of `surface`, which are some of the effort's.

    The pairs teach what a lean of up to `known_lean_mm` looks like. Any more is taken to come from the hip.
    """
    breath_mm = _breath_mm(effort, surface) * surface.on_front
    restless = 0.35 + 0.5 * (min(effort.lean_mm, known_lean_mm) / _USUAL_LEAN_MM) ** 2
    lunge_mm = max(effort.lean_mm - known_lean_mm, 0)
    # The grid lands a little higher or lower on the body each time, and the breath too lies higher or lower.
    misplaced_mm = _MISPLACED_M * _gradient_down(surface, breath_mm)
    cloth = _CLOTH_SHARE**2 * np.outer(breath_mm, breath_mm) * surface.alike(_CLOTH_REACH_M)
    # Weights are drawn toward evenness and not toward zero, so that no size of breath is preferred.
    breath = surface.breath_covariance()
    even = breath @ surface.even_weights
    uneven = breath - np.outer(even, even) / (even @ surface.even_weights)
    return (
        restless * surface.movement_covariance(_POSTURE_MM)
        + lunge_mm**2 * surface.movement_covariance(_LUNGE)
        + np.outer(misplaced_mm, misplaced_mm)
        + cloth
        + np.diag(np.where(surface.on_arms, _ARM_MM, _PATCH_MM) ** 2)
        + _UNEVEN_WEIGHT * uneven
    )


def _breath_mm(effort: Effort, surface: Surface) -> np.ndarray:
    shown = np.flatnonzero(np.isfinite(surface.moved_mm[:, 0]))
    full_mm, empty_mm = (
        surface.moved_mm[shown[np.argsort(np.abs(effort.traces.time_s[shown] - at_s))[:5]]].mean(axis=0)
        for at_s in effort.chest_mm.time_s[[effort.keypoints.full, effort.keypoints.empty]]
    )
    return empty_mm - full_mm


def _gradient_down(surface: Surface, values: np.ndarray) -> np.ndarray:
    """For each metre down the front, by a straight line through the neighbouring rows."""
    apart_m = surface.below_m[None, :] - surface.below_m[:, None]
    near = np.exp(-((apart_m / 0.04) ** 2)) * surface.on_front + 1e-12
    near /= near.sum(axis=1, keepdims=True)
    apart_m -= (near * apart_m).sum(axis=1, keepdims=True)
    return surface.on_front * ((near * apart_m) @ values) / ((near * apart_m**2).sum(axis=1) + 1e-5)
