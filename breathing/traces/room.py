"""The room around the patient does not move, so it shows when every depth jumps or drifts."""

import math

import cv2
import numpy as np

from breathing.chest import Chest
from breathing.frames import Intrinsics

_BEHIND_M, _ASIDE_M, _FARTHEST_M = 0.4, 0.55, 6.0
_MOST_PIXELS, _FEWEST_PIXELS = 3000, 100


class Room:
    def __init__(self, reference_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> None:
        step = max(1, round(math.sqrt(reference_m.size / _MOST_PIXELS)))
        rows, columns = np.mgrid[: reference_m.shape[0] : step, : reference_m.shape[1] : step]
        z_m = reference_m[rows, columns].astype(np.float32)
        aside_m = np.abs(columns - (chest.box.x0 + chest.box.x1) / 2) * chest.distance_m / intrinsics.fx
        clear = (z_m > chest.distance_m + _BEHIND_M) | ((z_m > 0) & (aside_m > _ASIDE_M))
        clear = (cv2.erode((clear | (z_m == 0)).astype(np.uint8), np.ones((3, 3), np.uint8)) > 0) & clear
        clear &= z_m < _FARTHEST_M
        self._pixels = (rows * reference_m.shape[1] + columns)[clear]
        self._reference_mm, self._noise = 1000 * z_m[clear], z_m[clear] ** 2  # it grows with distance
        self._unit_mm = np.float32(1000 * intrinsics.depth_unit_m)

    def shift_mm(self, depth: np.ndarray) -> float:
        """NaN if too little of the room shows. Whoever walks through it is left out."""
        raw = depth.take(self._pixels)
        if (seen := raw > 0).sum() < _FEWEST_PIXELS:
            return math.nan
        moved_mm, noise = (raw * self._unit_mm - self._reference_mm)[seen], self._noise[seen]
        sample_mm = moved_mm[::5]
        off = np.abs(moved_mm - np.partition(sample_mm, len(sample_mm) // 2)[len(sample_mm) // 2]) / noise
        usual = np.partition(off[::5], len(sample_mm) // 2)[len(sample_mm) // 2]
        weights = (off <= 5 * usual + 0.3) / noise**2
        return float(weights @ moved_mm / weights.sum())
