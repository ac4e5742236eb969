"""How the patient is sitting, and what to change before a test."""

from dataclasses import dataclass

import numpy as np

from breathing.chest.locate import Chest
from breathing.chest.view import unseen_cause
from breathing.findings import Finding
from breathing.frames import Intrinsics

_NEAREST_M, _FARTHEST_M = 0.8, 3.2
_OFF_CENTRE_M = 0.25
_OCCLUDER_M, _MOST_COVERED = 0.07, 0.06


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


def seat_changes(now: Seat, then: Seat) -> list[str]:
    """The one rule for the preview and for the trial."""
    changes: list[str] = []
    if abs(now.recline_deg - then.recline_deg) > 8:
        changes.append(Finding("sits_further_back" if now.recline_deg > then.recline_deg else "sits_further_forward"))
    if abs(now.distance_m / then.distance_m - 1) > 0.15:
        changes.append(Finding("sits_at_other_distance", now_m=now.distance_m, then_m=then.distance_m))
    return changes


def seating_hints(
    depth_m: np.ndarray, intrinsics: Intrinsics, chest: Chest | None, calibrated: Seat | None
) -> list[str]:
    """Empty when the patient is well placed."""
    if chest is None:
        height, width = depth_m.shape
        middle = depth_m[height // 3 : -height // 3, width // 3 : -width // 3]
        if ((middle > 0) & (middle < _NEAREST_M)).mean() > 0.4:
            return [Finding("too_near")]
        return [unseen_cause(depth_m, intrinsics) or Finding("no_chest")]
    hints = placement_hints(depth_m, intrinsics, chest)
    if calibrated:
        hints += seat_changes(seat_of(depth_m, intrinsics, chest), calibrated)
    return hints + [Finding("someone_else_in_view")] * bool(chest.other_people)


def placement_hints(depth_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> list[str]:
    hints: list[str] = []
    if not _NEAREST_M <= chest.distance_m <= _FARTHEST_M:
        hints.append(Finding("too_near" if chest.distance_m < _NEAREST_M else "too_far"))
    right_m = ((chest.box.x0 + chest.box.x1) / 2 - intrinsics.cx) * chest.distance_m / intrinsics.fx
    if abs(right_m) > _OFF_CENTRE_M:
        hints.append(Finding("move_left" if right_m > 0 else "move_right", off_m=abs(right_m)))
    if _chest_plane(depth_m, intrinsics, chest)[1] > _MOST_COVERED:
        hints.append(Finding("arms_in_the_way"))
    return hints
