"""The rigid transform between two cameras that see opposite faces of the boards (Soleimani 2018, section 5.1.5)."""

from itertools import permutations, product

import numpy as np

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.recordings.rig import Rig
from breathing.rig.boards import BOARD_COUNT, SQUARE_M, Boards

MOST_RESIDUAL_MM = 8.0  # the thesis had 4.6 mm with its cameras 3 m apart, and 6.8 mm at 4 m
MOST_THICKNESS_MM = 30.0
_MOST_SCALE_ERROR = 0.03
_LEAST_DEPTH_SPREAD_M = 0.15
_LEAST_FACING_DEG = 135


def rigid_transform(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equations 5.2 and 5.3, with the determinant fixed so that the answer is never a reflection."""
    source_middle, target_middle = source.mean(axis=0), target.mean(axis=0)
    u, _, vt = np.linalg.svd((target - target_middle).T @ (source - source_middle))
    rotation = u @ np.diag([1, 1, np.sign(np.linalg.det(u @ vt))]) @ vt
    return rotation, target_middle - rotation @ source_middle


def register(front: Boards, back: Boards, thickness_mm: float) -> Rig:
    """The residual is the root mean square distance between the two cameras' crossing points."""
    if not 0 <= thickness_mm <= MOST_THICKNESS_MM:
        raise Refusal.of("board_too_thick", most_mm=MOST_THICKNESS_MM)
    front_m, back_m = (_mid_planes(boards, side, thickness_mm) for side, boards in (("front", front), ("back", back)))
    if np.ptp(front_m[..., 2].mean(axis=(1, 2))) < _LEAST_DEPTH_SPREAD_M:
        raise Refusal.of("boards_equally_far")
    (residual_mm, rotation, translation_m), (runner_up_mm, *_) = _fits(front_m, back_m)[:2]
    if residual_mm > MOST_RESIDUAL_MM:
        raise Refusal(_why_poor(front_m, back_m, residual_mm))
    if runner_up_mm < 3 * MOST_RESIDUAL_MM:
        raise Refusal.of("boards_too_even")
    if (facing_deg := np.degrees(np.arccos(rotation[2, 2].clip(-1, 1)))) < _LEAST_FACING_DEG:
        raise Refusal.of("cameras_not_facing", facing_deg=facing_deg)
    distortion = {"front": list(front.photo.distortion), "back": list(back.photo.distortion)}
    return Rig(rotation, translation_m, round(residual_mm, 2), distortion)


def _mid_planes(boards: Boards, side: str, thickness_mm: float) -> np.ndarray:
    """The crossings moved half-way through their boards, where both cameras' meet. Rows cross columns away from us."""
    camera = Finding("name_front_camera" if side == "front" else "name_back_camera")
    if len(boards.found) < BOARD_COUNT:
        raise Refusal.of("boards_missing", camera=camera, count=len(boards.found), wanted=BOARD_COUNT)
    grids = []
    for board in boards.found:
        if (points_m := board.points_m) is None:
            raise Refusal.of("board_without_depth", camera=camera)
        square_m = np.mean([np.linalg.norm(np.diff(points_m, axis=axis), axis=2).mean() for axis in (0, 1)])
        if not abs(square_m / SQUARE_M - 1) < _MOST_SCALE_ERROR:
            raise Refusal.of(
                "board_of_other_scale", camera=camera, measured_mm=1000 * square_m, true_mm=1000 * SQUARE_M
            )
        normal = np.cross(points_m[0, -1] - points_m[0, 0], points_m[-1, 0] - points_m[0, 0])
        if normal @ points_m[0, 0] < 0:
            points_m, normal = points_m[:, ::-1], -normal
        grids.append(points_m + thickness_mm / 2000 * normal / np.linalg.norm(normal))
    return np.array(grids)


def _fits(front_m: np.ndarray, back_m: np.ndarray) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Every way to match the boards, best first. They look alike, and each looks the same upside down."""
    target, fits = front_m.reshape(-1, 3), []
    for order, flips in product(permutations(back_m), product((0, 1), repeat=len(back_m))):
        source = np.array([np.flip(grid, axis) for grid, axis in zip(order, flips, strict=True)]).reshape(-1, 3)
        rotation, translation_m = rigid_transform(source, target)
        misses_m = np.linalg.norm(source @ rotation.T + translation_m - target, axis=1)
        fits.append((1000 * float(np.sqrt(np.mean(misses_m**2))), rotation, translation_m))
    return sorted(fits, key=lambda fit: fit[0])


def _why_poor(front_m: np.ndarray, back_m: np.ndarray, residual_mm: float) -> str:
    if _fits(front_m, back_m[:, :, ::-1])[0][0] < 1:
        return Finding("photos_of_one_camera")
    if _fits(front_m, back_m[:, :, ::-1] * [-1, 1, 1])[0][0] <= MOST_RESIDUAL_MM:
        return Finding("one_photo_mirrored")
    return Finding("cameras_disagree", residual_mm=residual_mm, most_mm=MOST_RESIDUAL_MM)
