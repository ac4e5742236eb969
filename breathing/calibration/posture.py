"""How the patient sat and moved, and how far a new trial departs from the calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from breathing.calibration.effort import STEP_S, Effort, camera_curve
from breathing.spirometry import Test
from breathing.spirometry.curve import low_pass

_CHEST_PER_THROAT = 0.6  # leaning from the hip moves the chest's middle this much for each mm at the throat


@dataclass(frozen=True)
class Posture:
    test: Test
    distance_m: float
    focal_length_px: float
    chest_width_m: float
    throat_per_chest: float | None  # how far the throat moved for each mm of the chest, from full to empty


def posture_of(effort: Effort) -> Posture:
    traces, moved = effort.traces, _main_effort_mm(effort)
    box, distance_m = traces.chest.box, traces.chest.distance_m
    width_m = (box.x1 - box.x0) * distance_m / traces.intrinsics.fx
    return Posture(effort.test, distance_m, traces.intrinsics.fx, width_m, moved and float(moved[1][-1] / moved[0][-1]))


def _main_effort_mm(effort: Effort) -> tuple[np.ndarray, np.ndarray] | None:
    """The chest's and the throat's movement since the main effort began."""
    throat_mm = effort.traces.channels["throat_mm"]
    if np.isfinite(throat_mm).mean() < 0.8:
        return None
    during = slice(effort.keypoints.first, effort.keypoints.last + 1)
    curves = (effort.chest_mm, camera_curve(effort.traces.time_s, throat_mm))
    chest, throat = (low_pass(curve.exhaled_l, STEP_S, 1)[during] for curve in curves)
    return chest - chest[0], throat - throat[0]


def lean_share(effort: Effort, calibrated: Sequence[Posture]) -> float | None:
    """The most that leaning moved the chest, as a share of the breath. None if the throat cannot be seen.

    Throat movement in step with the breath, as at calibration, is already in the factors. The rest is leaning.
    """
    moved = _main_effort_mm(effort)
    known = [posture for posture in calibrated if posture.throat_per_chest is not None]
    usual = [p.throat_per_chest or 0.0 for p in [p for p in known if p.test == effort.test] or known]
    if moved is None or not usual:
        return None
    chest_mm, throat_mm = moved
    slope = float(np.median(usual))
    lean_mm = _CHEST_PER_THROAT * (throat_mm - slope * chest_mm) / max(0.5, 1 - _CHEST_PER_THROAT * slope)
    return float(np.abs(lean_mm).max() / abs(chest_mm[-1]))


def seating_changes(now: Posture, calibrated: Sequence[Posture]) -> list[str]:
    warnings = []
    if all(abs(now.focal_length_px / then.focal_length_px - 1) > 0.05 for then in calibrated):
        warnings.append("This is not the camera, or the resolution, of the calibration. Check it with a paired trial.")
    if all(abs(now.distance_m / then.distance_m - 1) > 0.25 for then in calibrated):
        warnings.append(
            f"The patient sat {now.distance_m:.1f} m from the camera, but {calibrated[-1].distance_m:.1f} m at "
            "calibration. Seat them as they were then."
        )
    if all(abs(now.chest_width_m / then.chest_width_m - 1) > 0.12 for then in calibrated):
        warnings.append(
            "The chest is not the size that it was at calibration. Check that this is the same patient, in similar "
            "clothes, with the arms at the sides."
        )
    return warnings
