"""Find a bed in a depth frame, and lay a grid of cells along it (Martinez, section 3.2.2)."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from breathing.frames import Intrinsics
from breathing.monitoring.reducer import corners_of

CELL_M = 0.05
_MOST_CELLS_ACROSS = 56
_LOWEST_M, _HIGHEST_M = 0.2, 1.3  # of a bed and its sleeper, above the floor


class Grid(NamedTuple):
    cell: np.ndarray  # of each pixel, counted along the rows; -1 outside
    shape: tuple[int, int]  # along the bed, and across it
    corners: np.ndarray  # in pixels
    cell_m: float
    mattress_m: np.ndarray | None  # each pixel's depth were the bed bare; None if no bed was found
    camera_m: float = 0.0  # the camera's height above the mattress


def find_grid(depth_m: np.ndarray, intrinsics: Intrinsics) -> Grid:
    """A bed is a raised slab of a bed's size on the floor. With none to be seen, the grid covers the whole view."""
    rows, columns = np.indices(depth_m.shape, np.float32)
    rays = np.dstack(
        [(columns - intrinsics.cx) / intrinsics.fx, (rows - intrinsics.cy) / intrinsics.fy, np.ones_like(rows)]
    )
    stride = max(1, depth_m.shape[1] // 200)
    smooth_m = cv2.medianBlur(depth_m.astype(np.float32), 5)
    points = (rays * smooth_m[..., None])[::stride, ::stride][smooth_m[::stride, ::stride] > 0].astype(float)
    for up, camera_m in _planes(points[:: 1 + len(points) // 3000]):
        if slab := _slab(points, up, camera_m):
            return _on_bed(rays, intrinsics, up, *slab)
    height, width = depth_m.shape
    pixel_m = float(np.median(points[:, 2])) / intrinsics.fx if len(points) else 1.0
    size = max(2, round(CELL_M / pixel_m), -(-max(height, width) // _MOST_CELLS_ACROSS))
    shape = -(-height // size), -(-width // size)
    cell = (rows // size * shape[1] + columns // size).astype(int)
    return Grid(cell, shape, corners_of((0, 0, width, height)), size * pixel_m, None)


def _planes(points: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """The largest planes, by RANSAC: the normal toward the camera, and the camera's distance."""
    rng = np.random.default_rng(0)
    for _ in range(4):
        if len(points) < 100:
            return
        a, b, c = points[rng.integers(len(points), size=(3, 150))]
        normals = np.cross(b - a, c - a)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
        near = np.abs(points @ normals.T - (a * normals).sum(axis=1)) < 0.02 + 0.002 * points[:, 2:] ** 2
        on = near[:, (near.sum(axis=0) * normals.any(axis=1)).argmax()]
        centre = points[on].mean(axis=0)
        normal = np.linalg.eigh(np.cov(points[on].T))[1][:, 0]
        yield -normal * np.sign(normal @ centre), abs(float(normal @ centre))
        points = points[~on]


def _slab(points: np.ndarray, up: np.ndarray, camera_m: float) -> tuple[np.ndarray, float] | None:
    """Taking this plane for the floor: the corners of the mattress, and the camera's height above it."""
    height_m = points @ up + camera_m
    raised = (height_m > _LOWEST_M) & (height_m < _HIGHEST_M) & (np.linalg.norm(points, axis=1) < 8)
    if raised.sum() < 100 or (height_m < -0.25).mean() > 0.05:
        return None
    axes = np.linalg.svd(up[None])[2][1:]
    flat_m = points[raised] @ axes.T
    at = ((flat_m - flat_m.min(axis=0)) / CELL_M).astype(int) + 5
    plan = np.zeros(at.max(axis=0) + 6, np.uint8)
    plan[tuple(at.T)] = 1
    plan = cv2.morphologyEx(plan, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    plan = cv2.morphologyEx(plan, cv2.MORPH_OPEN, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (9, 9)))  # drops walls
    count, labels, sizes, _ = cv2.connectedComponentsWithStats(plan)
    if count < 2:
        return None
    largest = 1 + sizes[1:, cv2.CC_STAT_AREA].argmax()
    inside = labels[tuple(at.T)] == largest
    rectangle = cv2.minAreaRect(flat_m[inside].astype(np.float32))
    width_m, length_m = sorted(rectangle[1])
    filled = sizes[largest, cv2.CC_STAT_AREA] * CELL_M**2 > 0.7 * width_m * length_m
    if not (filled and 0.65 < width_m < 2.3 and 1.35 < length_m < 2.8):
        return None
    tops_m = np.zeros(plan.shape)
    np.maximum.at(tops_m, tuple(at[inside].T), height_m[raised][inside])
    low_m, middle_m, high_m = np.percentile(tops_m[tops_m > 0], [20, 50, 90])
    if middle_m - low_m > 0.15 or high_m - low_m > 0.45:  # a bed is level, unlike a person before a wall
        return None
    camera_m -= float(low_m)
    corners = cv2.boxPoints(rectangle) @ axes - camera_m * up
    if np.linalg.norm(corners[1] - corners[0]) > np.linalg.norm(corners[3] - corners[0]):
        corners = np.roll(corners, 1, axis=0)
    return (corners, camera_m) if camera_m > 0.4 and corners[:, 2].min() > 0.2 else None


def _on_bed(rays: np.ndarray, intrinsics: Intrinsics, up: np.ndarray, corners: np.ndarray, camera_m: float) -> Grid:
    mattress_m = camera_m / np.maximum(-(rays @ up), 1e-3)
    sides = corners[[3, 1]] - corners[0]
    lengths_m = np.linalg.norm(sides, axis=1)
    shape = (lengths_m / CELL_M).round().astype(int)
    # The breathing surface lies about 10 cm above the mattress.
    shares = (rays * (mattress_m * (1 - 0.1 / camera_m))[..., None] - corners[0]) @ (sides.T / lengths_m**2)
    place = (shares * shape).astype(int)
    cell = np.where(((shares >= 0) & (shares < 1)).all(axis=2), place[..., 0] * shape[1] + place[..., 1], -1)
    pixels = corners[:, :2] / corners[:, 2:] * [intrinsics.fx, intrinsics.fy] + [intrinsics.cx, intrinsics.cy]
    return Grid(cell, (int(shape[0]), int(shape[1])), pixels, CELL_M, mattress_m, camera_m)
