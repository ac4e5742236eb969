"""How the patient is sitting, and what to change before a test."""

from dataclasses import dataclass

import numpy as np

from breathing.chest.locate import Chest
from breathing.frames import Intrinsics

_NEAREST_M, _FARTHEST_M = 0.8, 3.2
_OFF_CENTRE_M = 0.25
_OCCLUDER_M, _MOST_COVERED = 0.07, 0.06
_TOO_NEAR, _TOO_FAR = "Too near: move the chair back.", "Too far: bring the chair closer."


@dataclass(frozen=True)
class Seat:
    distance_m: float
    recline_deg: float  # of the chest, back from upright


def _chest_plane(depth_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> tuple[float, float]:
    """The chest's recline, and the share of it that something covers."""
    x0, y0, x1, y1 = map(round, chest.box)
    inside = depth_m[y0:y1, x0:x1]
    rows, _ = np.nonzero(inside > 0)
    down_m, z_m = rows * chest.distance_m / intrinsics.fy, inside[inside > 0]
    clear = z_m > np.percentile(z_m, 60) - 0.1
    for _ in range(3):  # whatever is in front drops out of the fit
        slope, offset = np.polyfit(down_m[clear], z_m[clear], 1)
        clear = z_m > slope * down_m + offset - _OCCLUDER_M / 2
    return float(np.degrees(np.arctan(-slope))), float((z_m < slope * down_m + offset - _OCCLUDER_M).mean())


def seat_of(depth_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> Seat:
    return Seat(chest.distance_m, _chest_plane(depth_m, intrinsics, chest)[0])


def seating_hints(
    depth_m: np.ndarray, intrinsics: Intrinsics, chest: Chest | None, calibrated: Seat | None
) -> list[str]:
    """Empty when the patient is well placed."""
    if chest is None:
        height, width = depth_m.shape
        middle = depth_m[height // 3 : -height // 3, width // 3 : -width // 3]
        if ((middle > 0) & (middle < _NEAREST_M)).mean() > 0.4:
            return [_TOO_NEAR]
        return ["No chest in view. Seat the patient 1 to 2 m away, facing the camera, with the arms at the sides."]
    hints = []
    if not _NEAREST_M <= chest.distance_m <= _FARTHEST_M:
        hints.append(_TOO_NEAR if chest.distance_m < _NEAREST_M else _TOO_FAR)
    right_m = ((chest.box.x0 + chest.box.x1) / 2 - intrinsics.cx) * chest.distance_m / intrinsics.fx
    if abs(right_m) > _OFF_CENTRE_M:
        side = "left" if right_m > 0 else "right"
        hints.append(f"Off centre: move the chair {abs(right_m):.1f} m toward the picture's {side}.")
    recline_deg, covered = _chest_plane(depth_m, intrinsics, chest)
    if covered > _MOST_COVERED:
        hints.append("Arms in the way: rest the hands on the thighs, and keep tubing off the chest.")
    elif calibrated and abs(recline_deg - calibrated.recline_deg) > 8:
        way = "more upright" if recline_deg > calibrated.recline_deg else "further back"
        hints.append(f"Not sitting as at calibration: ask the patient to sit {way}.")
    if calibrated and abs(chest.distance_m / calibrated.distance_m - 1) > 0.15:
        hints.append(
            f"Not sitting as at calibration: {chest.distance_m:.1f} m away now, {calibrated.distance_m:.1f} m then."
        )
    if chest.other_people:
        hints.append("Someone else is in view. Check that the outline is on the patient.")
    return hints
