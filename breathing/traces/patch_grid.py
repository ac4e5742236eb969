"""The torso as a grid of patches, laid out in metres from the middle of the shoulder line."""

from typing import NamedTuple

import cv2
import numpy as np

from breathing.chest import Chest
from breathing.frames import Intrinsics

PATCH_M = 0.04
ROWS, COLUMNS = 13, 10  # the first row is the base of the neck
ARM_ROWS, _ARM_ROW_M = 5, 0.06  # down each upper arm
_TRUNK, _PATCHES = ROWS * COLUMNS, ROWS * COLUMNS + 2 * ARM_ROWS
_ARM_WIDTH_M, _ARM_STEEPEST = 0.07, 0.5
_MOST_PIXELS = 16_000  # more would cost time and remove little noise
_EDGE_M = 0.012  # kept clear beside every step in depth, where pixels mix and the outline moves
_STEEPEST = 1.6
_OCCLUDER_MM, _STRAY_MM = 70.0, 15.0


class PatchLayout(NamedTuple):
    """Each patch in the reference frame, as rows by columns. NaN where there is no torso."""

    below_m: np.ndarray  # the shoulder line
    slope_down: np.ndarray  # the gain in depth for each unit down the body
    slope_across: np.ndarray
    obliquity: np.ndarray  # a move of the surface along the camera's axis, for each unit that its pixels show
    ray_x: np.ndarray  # (column - cx) / fx
    ray_y: np.ndarray
    depth_m: np.ndarray


class PatchGrid:
    """Reduces a frame to each patch's move away from the camera, and the rise of the shoulders, in mm."""

    def __init__(self, reference_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> None:
        pixel_m = chest.distance_m / intrinsics.fx
        middle, line = (chest.box.x0 + chest.box.x1 - 1) / 2, (chest.throat.y0 + chest.throat.y1) / 2
        half_chest_m = (chest.box.x1 - chest.box.x0) / 2 * pixel_m
        top, left = max(round(line - 0.08 / pixel_m), 0), max(round(middle - 0.34 / pixel_m), 0)
        z_m = reference_m[top : round(line + 0.58 / pixel_m), left : round(middle + 0.34 / pixel_m)]
        rows, columns = np.indices(z_m.shape) + np.array([top, left])[:, None, None]
        on_trunk, smooth_m, (slope_across, slope_down) = _trunk_surface(z_m, chest.distance_m, pixel_m)

        ray_x, ray_y = (columns - intrinsics.cx) / intrinsics.fx, (rows - intrinsics.cy) / intrinsics.fy
        beside_neck = np.abs(np.abs(columns - middle) * pixel_m - 0.8 * half_chest_m) < 0.3 * half_chest_m
        shoulders = on_trunk & beside_neck & ((rows - line) * pixel_m < 0.08)
        shoulder_m = float(np.median(smooth_m[shoulders])) if shoulders.any() else chest.distance_m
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
        patch = np.where(on_arm, _TRUNK + 2 * arm_row + (across_m > 0), patch).astype(int).ravel()
        area_m2 = np.bincount(patch + 1, minlength=_PATCHES + 1)[1:] * pixel_m**2
        chosen = np.flatnonzero((patch >= 0) & (area_m2[patch] > 0.4 * PATCH_M**2))
        chosen = chosen[np.argsort(patch[chosen], kind="stable")][:: 1 + len(chosen) // _MOST_PIXELS]

        self._patches, self._starts, self._sizes = np.unique(patch[chosen], return_index=True, return_counts=True)
        self._pixels = (rows * reference_m.shape[1] + columns).ravel()[chosen]
        self._reference_mm = (1000 * z_m.ravel()[chosen]).astype(np.float32)
        self._unit_mm = np.float32(1000 * intrinsics.depth_unit_m)
        obliquity = 1 / (1 + slope_across * ray_x + slope_down * ray_y).clip(0.5)
        means = np.full((len(PatchLayout._fields), _PATCHES), np.nan)
        pixels = PatchLayout(below_m, slope_down, slope_across, obliquity, ray_x, ray_y, smooth_m)
        for mean, values in zip(means, pixels, strict=True):
            mean[self._patches] = np.bincount(patch[chosen], values.ravel()[chosen])[self._patches] / self._sizes
        self.layout = PatchLayout(*means[:, :_TRUNK].reshape(-1, ROWS, COLUMNS))
        self.arm_layout = PatchLayout(*means[:, _TRUNK:].reshape(-1, ARM_ROWS, 2))
        strip = slice(top, round(line + 0.1 / pixel_m)), columns[0][beside_neck[0]]
        self._shoulders = _Shoulders(reference_m, strip, shoulder_m, pixel_m)

    def reduce(self, depth: np.ndarray) -> np.ndarray:
        values = np.full(_PATCHES + 1, np.nan, np.float32)
        raw = depth.take(self._pixels)
        moved_mm, seen = raw * self._unit_mm - self._reference_mm, raw > 0
        if not len(sample_mm := moved_mm[::7][seen[::7]]):
            return values
        usual_mm = _middle(sample_mm)
        seen &= np.abs(moved_mm - usual_mm) < _OCCLUDER_MM
        stray_mm = np.abs(moved_mm - np.repeat(self._means(moved_mm, seen)[0], self._sizes))
        seen &= stray_mm < max(_STRAY_MM, 6 * _middle(stray_mm[::7]))
        means_mm, counts = self._means(moved_mm, seen)
        values[self._patches] = np.where(counts > 0.4 * self._sizes, means_mm, np.nan)
        values[-1] = self._shoulders.rise_mm(depth, self._unit_mm, usual_mm)
        return values

    def _means(self, moved_mm: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = seen.astype(np.float32)
        counts = np.add.reduceat(weights, self._starts)
        return np.add.reduceat(weights * moved_mm, self._starts) / np.maximum(counts, 1), counts

    @staticmethod
    def channels(reduced: np.ndarray) -> dict[str, np.ndarray]:
        """Name the columns of many frames' results."""
        return {
            "patches_mm": reduced[:, :_TRUNK].reshape(-1, ROWS, COLUMNS),
            "arms_mm": reduced[:, _TRUNK:-1].reshape(-1, ARM_ROWS, 2),
            "shoulder_rise_mm": reduced[:, -1],
        }


class _Shoulders:
    """The top of the outline on both sides of the neck. It shows how far the surface has slid up the picture."""

    def __init__(self, reference_m: np.ndarray, strip: tuple[slice, np.ndarray], z_m: float, pixel_m: float) -> None:
        self._z_mm, self._pixel_mm = 1000 * z_m, 1000 * pixel_m
        tops = self._tops(1000 * reference_m[strip])
        self._strip, self._reference = (strip[0], strip[1][tops > 0]), tops[tops > 0]

    def _tops(self, depth_mm: np.ndarray) -> np.ndarray:
        return (np.abs(depth_mm - self._z_mm) < 120).argmax(axis=0)

    def rise_mm(self, depth: np.ndarray, unit_mm: np.float32, moved_mm: float) -> float:
        tops = self._tops(depth[self._strip] * unit_mm - moved_mm)
        rises_mm = self._pixel_mm * (self._reference - tops)[tops > 0]
        if len(rises_mm) < 4:
            return np.nan
        agreed_mm = rises_mm[np.abs(rises_mm - _middle(rises_mm)) < 5 + 1.1 * self._pixel_mm]
        return float(agreed_mm.sum()) / len(agreed_mm)


def _trunk_surface(z_m: np.ndarray, distance_m: float, pixel_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which pixels lie well inside a surface facing the camera; their smoothed depth; its slopes across and down."""
    near = (np.abs(z_m - distance_m) < 0.17).astype(np.float32)
    sigma = max(0.7, 0.006 / pixel_m)
    share, total_m = (cv2.GaussianBlur(values, (0, 0), sigma) for values in (near, near * z_m.astype(np.float32)))
    smooth_m = np.where(share > 0.01, total_m / np.maximum(share, 0.01), distance_m)
    slopes = np.array(np.gradient(smooth_m, pixel_m)[::-1])
    edge = ((near == 0) & ((z_m > 0) | (share < 0.6))) | (np.hypot(*slopes) > _STEEPEST)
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


def _middle(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
