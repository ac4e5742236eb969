"""The torso as a grid of patches, laid out in metres from the middle of the shoulder line."""

from typing import NamedTuple

import cv2
import numpy as np

from breathing.chest import Chest
from breathing.frames import Intrinsics

PATCH_M = 0.04
ROWS, COLUMNS = 13, 10  # the first row is the base of the neck
ARM_ROWS, _ARM_ROW_M = 5, 0.06  # down each upper arm
TRUNK, PATCHES = ROWS * COLUMNS, ROWS * COLUMNS + 2 * ARM_ROWS
_ARM_WIDTH_M, _ARM_STEEPEST = 0.07, 0.5
_MOST_PIXELS = 10_000  # more would cost time and remove little noise
_EDGE_M = 0.012  # kept clear beside every step in depth, where pixels mix and the outline moves
_STEEPEST = 1.6
_WIDEST_OCCLUDER_M, _STANDS_OUT_M = 0.2, 0.035


class PatchLayout(NamedTuple):
    """Each patch in the reference frame, as rows by columns. NaN where there is no torso."""

    below_m: np.ndarray  # the shoulder line
    slope_down: np.ndarray  # the gain in depth for each unit down the body
    slope_across: np.ndarray
    obliquity: np.ndarray  # a move of the surface along the camera's axis, for each unit that its pixels show
    ray_x: np.ndarray  # (column - cx) / fx
    ray_y: np.ndarray
    depth_m: np.ndarray


class Layout:
    """Which pixels of the reference frame make up each patch: first the trunk's, row by row, then the arms'."""

    def __init__(self, reference_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> None:
        pixel_m = chest.distance_m / intrinsics.fx
        middle, line = (chest.box.x0 + chest.box.x1 - 1) / 2, (chest.throat.y0 + chest.throat.y1) / 2
        half_chest_m = (chest.box.x1 - chest.box.x0) / 2 * pixel_m
        top, left = max(round(line - 0.08 / pixel_m), 0), max(round(middle - 0.34 / pixel_m), 0)
        z_m = reference_m[top : round(line + 0.58 / pixel_m), left : round(middle + 0.34 / pixel_m)]
        rows, columns = np.indices(z_m.shape) + np.array([top, left])[:, None, None]
        on_trunk, smooth_m, (slope_across, slope_down) = _trunk_surface(z_m, chest.distance_m, pixel_m)

        ray_x, ray_y = (columns - intrinsics.cx) / intrinsics.fx, (rows - intrinsics.cy) / intrinsics.fy
        aside_m, lower_m = np.abs(columns - middle) * pixel_m, (rows - line) * pixel_m
        on_trunk &= ~_occluders(smooth_m, on_trunk & (aside_m < 1.2 * half_chest_m), pixel_m)
        shoulders = on_trunk & (np.abs(aside_m - 0.8 * half_chest_m) < 0.4 * half_chest_m) & (np.abs(lower_m) < 0.08)
        shoulder_m = float(np.median(smooth_m[shoulders])) if shoulders.any() else chest.distance_m + 0.05
        across_m = smooth_m * ray_x - chest.distance_m * (middle - intrinsics.cx) / intrinsics.fx
        below_m = smooth_m * ray_y - shoulder_m * (line - intrinsics.cy) / intrinsics.fy + 0.01
        arm_row = np.floor((below_m - PATCH_M) / _ARM_ROW_M)
        on_arm = on_trunk & _arm_crests(z_m, shoulder_m, across_m, slope_across, half_chest_m)
        on_arm &= (arm_row >= 0) & (arm_row < ARM_ROWS)
        # What stands before the neck is a chin or a spirometer.
        on_trunk &= np.abs(across_m) < half_chest_m * np.where(below_m < 3 * PATCH_M, 1.3, 1.05)
        on_trunk &= (below_m > PATCH_M) | (smooth_m > shoulder_m - 0.05)
        on_trunk &= (below_m > 0) | (np.abs(across_m) < PATCH_M)
        row, column = np.floor(below_m / PATCH_M) + 1, np.floor(across_m / PATCH_M + COLUMNS / 2)
        on_trunk &= (row >= 0) & (row < ROWS) & (column >= 0) & (column < COLUMNS)
        patch = np.where(on_trunk, row * COLUMNS + column, -1)
        patch = np.where(on_arm, TRUNK + 2 * arm_row + (across_m > 0), patch).astype(int).ravel()
        area_m2 = np.bincount(patch + 1, minlength=PATCHES + 1)[1:] * pixel_m**2
        chosen = np.flatnonzero((patch >= 0) & (area_m2[patch] > 0.3 * PATCH_M**2))
        chosen = chosen[np.argsort(patch[chosen], kind="stable")][:: 1 + len(chosen) // _MOST_PIXELS]

        self.patches, self.starts, self.sizes = np.unique(patch[chosen], return_index=True, return_counts=True)
        self.rows, self.columns = rows.ravel()[chosen], columns.ravel()[chosen]
        self.below_m, self.smooth_m = below_m.ravel()[chosen], smooth_m.ravel()[chosen]
        self.neck, self.shoulder_m, self.half_chest_m = (middle, line), shoulder_m, half_chest_m
        obliquity = 1 / (1 + slope_across * ray_x + slope_down * ray_y).clip(0.5)
        means = np.full((len(PatchLayout._fields), PATCHES), np.nan)
        pixels = PatchLayout(below_m, slope_down, slope_across, obliquity, ray_x, ray_y, smooth_m)
        for mean, values in zip(means, pixels, strict=True):
            mean[self.patches] = np.bincount(patch[chosen], values.ravel()[chosen])[self.patches] / self.sizes
        self.each = PatchLayout(*means[:, self.patches])
        self.trunk = PatchLayout(*means[:, :TRUNK].reshape(-1, ROWS, COLUMNS))
        self.arms = PatchLayout(*means[:, TRUNK:].reshape(-1, ARM_ROWS, 2))


def _occluders(z_m: np.ndarray, chosen: np.ndarray, pixel_m: float) -> np.ndarray:
    """Pieces of surface, parted by steps in depth, that stand before what is around them: a forearm, a hand, a tube."""
    kernel = np.ones((round(_WIDEST_OCCLUDER_M / pixel_m) | 1,) * 2, np.uint8)
    before_m = cv2.morphologyEx((z_m * chosen).astype(np.float32), cv2.MORPH_CLOSE, kernel) - z_m
    count, pieces = cv2.connectedComponents(chosen.astype(np.uint8))
    areas, totals_m = (np.bincount(pieces[chosen], weights, count) for weights in (None, before_m[chosen]))
    return ((totals_m > _STANDS_OUT_M * areas) & (areas < 0.5 * areas.sum()))[pieces]


def _trunk_surface(z_m: np.ndarray, distance_m: float, pixel_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which pixels lie well inside a surface facing the camera; their smoothed depth; its slopes across and down."""
    near = (np.abs(z_m - distance_m) < 0.2).astype(np.float32)
    sigma = max(0.7, 0.006 / pixel_m)
    share, total_m = (cv2.GaussianBlur(values, (0, 0), sigma) for values in (near, near * z_m.astype(np.float32)))
    smooth_m = np.where(share > 0.01, total_m / np.maximum(share, 0.01), distance_m)
    slopes = np.array(np.gradient(smooth_m, pixel_m)[::-1])
    # A hole in the cloth is no edge, but one with the room beyond it is.
    reach = np.ones((round(0.05 / pixel_m) | 1,) * 2, np.uint8)
    outside = cv2.morphologyEx(near, cv2.MORPH_CLOSE, reach) == 0
    edge = outside | ((near == 0) & (z_m > 0)) | ((np.hypot(*slopes) > _STEEPEST) & (share > 0.3))
    clear = cv2.distanceTransform((~edge).astype(np.uint8), cv2.DIST_L2, 3) > max(1.0, _EDGE_M / pixel_m)
    return clear & (near > 0), smooth_m, slopes


def _arm_crests(
    z_m: np.ndarray, shoulder_m: float, across_m: np.ndarray, slope_across: np.ndarray, half_chest_m: float
) -> np.ndarray:
    """The strip of each hanging arm that faces the camera, and so shows least of a slide to the side."""
    beside = np.abs(z_m - shoulder_m) < 0.15
    ends_m = [np.where(beside, side * across_m, 0).max(axis=1, keepdims=True) for side in (-1, 1)]
    from_outline_m = np.minimum(ends_m[0] + across_m, ends_m[1] - across_m)
    crest = (from_outline_m < _ARM_WIDTH_M) & (np.abs(slope_across) < _ARM_STEEPEST)
    return crest & (np.abs(across_m) > half_chest_m) & (z_m > shoulder_m - 0.07)
