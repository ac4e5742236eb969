"""Search a frame for torsos, and choose the patient's."""

from dataclasses import dataclass

import cv2
import numpy as np

from breathing.chest.torso import Torso, sample_depth, torso_at
from breathing.frames import Box, Intrinsics

NEAREST_M, FARTHEST_M = 0.5, 3.6
_FAR_M, _ASIDE_M = 2.2, 0.9
_MAX_SEEDS = 120
_HOLE_RAD = 0.025  # about 4 cm at the usual distance


@dataclass(frozen=True)
class Chest:
    box: Box
    throat: Box  # barely moves with breathing, so it shows leaning
    distance_m: float
    other_people: int = 0


def find_chest(depth_m: np.ndarray, intrinsics: Intrinsics, skeleton_chest: Box | None = None) -> Chest | None:
    """The chest of the person nearest the middle of the view, or None with nobody there.

    A skeleton says who the patient is, but the box still comes from depth where it can: joints jitter
    from trial to trial, and the scaling factors depend on the box.
    """
    filled_m = _holes_filled(depth_m, round(_HOLE_RAD * intrinsics.fx))
    # Filling mends dark cloth, but can join a small, distant body to what is beside it.
    return _chest_in(filled_m, intrinsics, skeleton_chest) or _chest_in(depth_m, intrinsics, skeleton_chest)


def _chest_in(depth_m: np.ndarray, intrinsics: Intrinsics, skeleton_chest: Box | None) -> Chest | None:
    torsos: list[Torso] = []
    for column, row, z_m in _seeds(depth_m, intrinsics):
        if torso := torso_at(depth_m, intrinsics, column, row, z_m):
            torsos.append(torso)
    people = _one_each(torsos)
    if skeleton_chest:
        tracked = [person for person in people if _overlap(person.chest, skeleton_chest)]
        if not tracked and (chest := _from_skeleton(depth_m, skeleton_chest)):
            return chest
        people = tracked or people
    candidates = [person for person in people if skeleton_chest or not _far_aside(person, intrinsics)]
    if not candidates:
        return None
    patient = min(candidates, key=lambda person: _remoteness(person, intrinsics))
    others = sum(person.has_head for person in people if person is not patient)
    for _ in range(2):
        patient = _measured_again(depth_m, intrinsics, patient)
    return Chest(patient.chest, patient.throat, patient.distance_m, others)


def _holes_filled(depth_m: np.ndarray, size_px: int) -> np.ndarray:
    """A hole up to this size takes the depth of what surrounds it. One beside the body takes the room's."""
    nearness = np.divide(1, depth_m, out=np.zeros(depth_m.shape, np.float32), where=depth_m > 0)
    closed = cv2.morphologyEx(nearness, cv2.MORPH_CLOSE, np.ones((size_px | 1,) * 2, np.uint8))
    return np.divide(1, closed, out=depth_m.astype(np.float32), where=(depth_m == 0) & (closed > 0))


def _measured_again(depth_m: np.ndarray, intrinsics: Intrinsics, torso: Torso) -> Torso:
    """Average outlines from points around the chest's centre, so that the box does not depend on its seed."""
    column, row = _centre(torso.chest)
    offsets = np.array([-0.023, 0, 0.023]) * intrinsics.fx / torso.distance_m
    tries = [torso_at(depth_m, intrinsics, column + x, row + y, torso.distance_m) for x in offsets for y in offsets]
    found = [other for other in tries if other and _overlap(other.chest, torso.chest)] or [torso]
    edges = np.sort([[*other.chest, *other.throat, other.distance_m] for other in found], axis=0)
    middling = edges[len(found) // 4 : len(found) - len(found) // 4].mean(axis=0).tolist()
    return Torso(Box(*middling[:4]), Box(*middling[4:8]), middling[8], torso.has_head)


def _seeds(depth_m: np.ndarray, intrinsics: Intrinsics) -> list[tuple[float, float, float]]:
    """Points on a smooth, upright patch the size of a child's chest, which ends on both sides."""
    height, width = depth_m.shape
    step = max(1, round(intrinsics.fx / 70))
    rows, columns = (grid.ravel() for grid in np.mgrid[0:height:step, 0:width:step])
    z_m = depth_m[rows, columns]
    in_range = (z_m > NEAREST_M) & (z_m < FARTHEST_M)
    rows, columns, z_m = rows[in_range], columns[in_range], z_m[in_range]

    def behind_m(across_m: np.ndarray, down_m: np.ndarray) -> np.ndarray:
        at_columns = columns[:, None] + across_m.ravel() * intrinsics.fx / z_m[:, None]
        at_rows = rows[:, None] + down_m.ravel() * intrinsics.fy / z_m[:, None]
        return sample_depth(depth_m, at_columns, at_rows) - z_m[:, None]

    patch = behind_m(*np.meshgrid(np.linspace(-0.07, 0.07, 4), np.linspace(-0.08, 0.08, 4)))
    keep = (np.abs(patch) < 0.06).mean(axis=1) > 0.8
    rows, columns, z_m = rows[keep], columns[keep], z_m[keep]
    reach_m = np.arange(0.1, 0.5, 0.02)
    ends = [~(np.abs(behind_m(side * reach_m, 0 * reach_m)) < 0.09) for side in (-1, 1)]
    keep = ends[0].any(axis=1) & ends[1].any(axis=1)
    lopsided = np.abs(ends[0].argmax(axis=1) - ends[1].argmax(axis=1))

    seeds: list[tuple[float, float, float]] = []
    points = np.c_[(columns - intrinsics.cx) * z_m / intrinsics.fx, (rows - intrinsics.cy) * z_m / intrinsics.fy, z_m]
    order = np.where(keep, lopsided + 4 * np.abs(points[:, 0]), np.inf)
    while len(seeds) < _MAX_SEEDS and np.isfinite(order).any():
        best = int(order.argmin())
        seeds.append((float(columns[best]), float(rows[best]), float(z_m[best])))
        order[np.linalg.norm(points - points[best], axis=1) < 0.13] = np.inf
    return seeds


def _one_each(torsos: list[Torso]) -> list[Torso]:
    """Several seeds find each person. Keep the highest torso, as hips can mimic shoulders."""

    def same(first: Torso, second: Torso) -> bool:
        stacked = first.chest.x0 < second.chest.x1 and second.chest.x0 < first.chest.x1
        return stacked and abs(first.distance_m - second.distance_m) < 0.45

    def is_head(upper: Torso) -> bool:
        broad = 1.3 * (upper.chest.x1 - upper.chest.x0)
        lower = [t for t in torsos if same(upper, t) and t.has_head and t.chest.x1 - t.chest.x0 > broad]
        # A head on a pillow can pass for a whole torso, whose chest is then the true one's neck.
        return any(not upper.has_head or upper.chest.y0 < t.throat.y0 < _centre(upper.chest)[1] + 1 for t in lower)

    people: list[Torso] = []
    for torso in sorted(torsos, key=lambda torso: torso.chest.y0):
        if not is_head(torso) and not any(same(person, torso) for person in people):
            people.append(torso)
    return people


def _off_axis_m(torso: Torso, intrinsics: Intrinsics) -> float:
    return abs(_centre(torso.chest)[0] - intrinsics.cx) * torso.distance_m / intrinsics.fx


def _far_aside(torso: Torso, intrinsics: Intrinsics) -> bool:
    """A few pixels of furniture can pass for a torso, and nobody seats a patient in a far corner of the view."""
    return torso.distance_m > _FAR_M and _off_axis_m(torso, intrinsics) > _ASIDE_M


def _remoteness(torso: Torso, intrinsics: Intrinsics) -> float:
    return _off_axis_m(torso, intrinsics) + 0.3 * torso.distance_m + (0 if torso.has_head else 0.3)


def _centre(box: Box) -> tuple[float, float]:
    return (box.x0 + box.x1 - 1) / 2, (box.y0 + box.y1 - 1) / 2


def _overlap(first: Box, second: Box) -> bool:
    return first.x0 < second.x1 and second.x0 < first.x1 and first.y0 < second.y1 and second.y0 < first.y1


def _from_skeleton(depth_m: np.ndarray, box: Box) -> Chest | None:
    height, width = depth_m.shape
    box = Box(max(box.x0, 0), max(box.y0, 0), min(box.x1, width), min(box.y1, height))
    if box.x1 - box.x0 < 4 or box.y1 - box.y0 < 4:
        return None
    inside = depth_m[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)]
    distance_m = float(np.median(inside))
    if not NEAREST_M < distance_m < FARTHEST_M or (np.abs(inside - distance_m) < 0.12).mean() < 0.7:
        return None
    third = (box.x1 - box.x0) / 3
    return Chest(box, Box(box.x0 + third, max(box.y0 - third / 2, 0), box.x1 - third, box.y0 + 1), distance_m)
