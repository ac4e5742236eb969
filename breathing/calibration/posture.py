"""How the patient sat and moved, and how far a new trial departs from the calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from breathing.calibration.effort import Effort
from breathing.chest.seating import Seat, seat_changes, seat_of
from breathing.findings import Finding
from breathing.spirometry import Test
from breathing.traces.joining import trunk_thickness_m


@dataclass(frozen=True)
class Posture:
    test: Test
    distance_m: float
    focal_length_px: float
    chest_width_m: float
    recline_deg: float  # of the front of the trunk, as the camera sees it
    turn_deg: float
    lean_mm: float
    thickness_m: float | None = None  # of the trunk, where two cameras saw it
    seat_recline_deg: float | None = None  # as the preview measures it; version 2 did not keep it


def posture_of(effort: Effort) -> Posture:
    traces = effort.traces
    box, distance_m, layout = traces.chest.box, traces.chest.distance_m, traces.layout
    width_m = (box.x1 - box.x0) * distance_m / traces.intrinsics.fx
    # The ribs alone: the neck and the lap are not always in view.
    ribs = np.s_[2:8, 3:7]
    recline_deg, turn_deg = (
        float(np.degrees(np.arctan(np.ma.masked_invalid(slope[ribs]).mean() or 0.0)))
        for slope in (-layout.slope_down, layout.slope_across)
    )
    thickness_m = trunk_thickness_m(traces, traces.back, traces.rig) if traces.back and traces.rig else None
    focal_length_px = traces.intrinsics.fx
    seat = seat_of(traces.snapshot_mm / 1000, traces.intrinsics, traces.chest)
    sizes = distance_m, focal_length_px, width_m
    return Posture(effort.test, *sizes, recline_deg, turn_deg, effort.lean_mm, thickness_m, seat.recline_deg)


def seating_changes(now: Posture, calibrated: Sequence[Posture]) -> list[str]:
    warnings: list[str] = []
    if all(abs(now.focal_length_px / then.focal_length_px - 1) > 0.05 for then in calibrated):
        warnings.append(Finding("other_camera"))
    if all(abs(now.chest_width_m / then.chest_width_m - 1) > 0.12 for then in calibrated):
        warnings.append(Finding("other_chest_size"))
    alike = now.seat_recline_deg is not None and all(then.seat_recline_deg is not None for then in calibrated)
    seats = [(one.distance_m, one.seat_recline_deg if alike else one.recline_deg) for one in (now, *calibrated)]
    warnings += seat_changes(Seat(*np.array(seats[0]).tolist()), Seat(*np.median(np.array(seats[1:]), axis=0).tolist()))
    if all(abs(now.turn_deg - then.turn_deg) > 12 for then in calibrated):
        warnings.append(Finding("turned"))
    thicknesses_m = [then.thickness_m for then in calibrated if then.thickness_m]
    if now.thickness_m and thicknesses_m and np.abs(now.thickness_m - np.array(thicknesses_m)).min() > 0.04:
        warnings.append(Finding("other_trunk_thickness"))
    return warnings
