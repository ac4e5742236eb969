"""The thesis's checks of a rig (Soleimani 2018, section 5.3.2), on rendered chessboards and boxes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np

from breathing.errors import Refusal
from breathing.recordings.rig import SIDES, Rig
from breathing.rig import Photo, find_boards, register
from breathing.simulation import KINECT_V2, random_rig
from breathing.simulation.chessboards import THICKNESS_MM, Block, Flaws, Placement, photograph, stand_boards

TARGETS = {
    "residual_mm": ("Registration RMSE at the crossings (mm)", 4.6),
    "box_error_cm": ("Error in a box's side (cm)", 0.84),
}
_BOXES_M = ((0.34, 0.47, 0.435), (0.232, 0.45, 0.232), (0.232, 0.225, 0.232))  # table 5.1


def study_rigs(
    count: int, flawed: bool = False, progress: Callable[[float], None] = lambda share: None
) -> dict[str, Any]:
    figures: dict[str, list[float]] = {key: [] for key in TARGETS}
    refusal = None
    for seed in range(count):
        progress(seed / count)
        true, rng = random_rig(seed), np.random.default_rng([seed, 5])
        places = Placement.at((0, 0, 0)), Placement(true.rotation, true.translation_m)
        cameras = [
            partial(photograph, camera=at, lens=KINECT_V2, rng=rng, flaws=Flaws.drawn(rng) if flawed else Flaws())
            for at in places
        ]
        boards = stand_boards(places[1], rng)
        front, back = (find_boards(camera(boards)) for camera in cameras)
        try:
            rig = register(front, back, THICKNESS_MM)
        except Refusal as error:
            refusal = error
            continue
        size_m = _BOXES_M[seed % len(_BOXES_M)]
        box = Block(Placement.at(true.translation_m / 2 + rng.normal(0, 0.08, 3), (0, rng.uniform(35, 55), 0)), size_m)
        sides_m = box_sides_m(rig, [camera([box]) for camera in cameras])
        figures["residual_mm"].append(rig.residual_mm or 0)
        figures["box_error_cm"] += (100 * np.abs(sides_m - [*sorted(size_m[::2]), size_m[1]])).tolist()
    if refusal and not figures["residual_mm"]:
        raise refusal
    summary = {key: {"mean": float(np.mean(values)), "worst": max(values)} for key, values in figures.items()}
    return {"rigs": count, "refused": count - len(figures["residual_mm"]), **summary}


def box_sides_m(rig: Rig, photos: list[Photo]) -> np.ndarray:
    """The shorter and longer sides and the height of an upright box that stands corner-on, alone between the cameras.

    Each camera sees two of its four sides, so every width lies between one camera's plane and the other's.
    """
    clouds = []
    for side, photo in zip(SIDES, photos, strict=True):
        rows, columns = np.nonzero((photo.depth > 0) & (photo.depth_m < rig.translation_m[2] - 0.5))
        lens = photo.intrinsics
        rays = (columns - lens.cx) / lens.fx, (rows - lens.cy) / lens.fy
        clouds.append(rig.points_m(side, *rays, photo.depth_m[rows, columns]))
    points_m = np.concatenate(clouds)
    top_m, bottom_m = np.percentile(points_m[:, 1], [0.05, 99.95])
    plan_m = points_m[np.abs(points_m[:, 1] - (top_m + bottom_m) / 2) < 0.4 * (bottom_m - top_m)][:, ::2]
    turn = np.radians(cv2.minAreaRect(plan_m.astype(np.float32))[2])
    along_m = plan_m @ np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    widths_m = []
    for across_m in along_m.T:
        near, far = across_m < across_m.min() + 0.025, across_m > across_m.max() - 0.025
        widths_m.append(np.median(across_m[far]) - np.median(across_m[near]))
    return np.array([*sorted(widths_m), bottom_m - top_m])
