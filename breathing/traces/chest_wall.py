"""The chest's mean depth and volume in one frame (Soleimani 2018, section 4.1.3)."""

import math

import numpy as np

from breathing.chest import Chest
from breathing.frames import Box, Intrinsics

_SURFACE_M = 0.13  # pixels further than this from the region's middle depth are not on the body
_OCCLUDER_M = 0.05  # nor are those that move this much more than the rest
_LEAST_SEEN = 0.5


class _Region:
    """A box's pixels, compared with a reference frame so that a flickering hole does not shift their mean."""

    def __init__(self, reference_m: np.ndarray, box: Box, unit_m: float, middle_percentile: float = 50) -> None:
        rows, columns = (np.arange(math.floor(low), math.ceil(high)) for low, high in (box[1::2], box[0::2]))
        self._pixels = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        self._unit_m = np.float32(unit_m)
        self.reference_m = reference_m[self._pixels]
        seen = self.reference_m > 0
        middle_m = np.percentile(self.reference_m[seen], middle_percentile) if seen.any() else np.inf
        share_inside = np.outer(
            np.minimum(rows + 1, box.y1) - np.maximum(rows, box.y0),
            np.minimum(columns + 1, box.x1) - np.maximum(columns, box.x0),
        )
        self.weights = (share_inside * (np.abs(self.reference_m - middle_m) < _SURFACE_M)).astype(np.float32)
        self._on_body = self.weights > 0
        self.total_weight = float(self.weights.sum())

    def movement(self, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Each pixel's move away from the camera in metres, and its weight. None if too few can be seen."""
        raw = depth[self._pixels]
        moved_m = raw * self._unit_m - self.reference_m
        seen = (raw > 0) & self._on_body
        sample_m = moved_m[::3, ::3][seen[::3, ::3]]
        if not sample_m.size:
            return None
        usual_m = np.partition(sample_m, sample_m.size // 2)[sample_m.size // 2]
        weights = self.weights * (seen & (np.abs(moved_m - usual_m) < _OCCLUDER_M))
        visible = abs(usual_m) < 0.15 and weights.sum() > _LEAST_SEEN * self.total_weight
        return (moved_m, weights) if visible else None


class ChestWall:
    """Every channel rises on exhalation, and is zero in the reference frame."""

    channels = ("chest_mean_mm", "chest_volume_l", "chest_seen", "throat_mm")

    def __init__(self, reference_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> None:
        self._chest = _Region(reference_m, chest.box, intrinsics.depth_unit_m)
        self._throat = _Region(reference_m, chest.throat, intrinsics.depth_unit_m, middle_percentile=80)
        self._steradians = 1 / (intrinsics.fx * intrinsics.fy)

    def reduce(self, depth: np.ndarray) -> tuple[float, ...]:
        mean_mm = volume_l = throat_mm = math.nan
        seen = 0.0
        if chest := self._chest.movement(depth):
            moved_m, weights = chest
            seen = float(weights.sum()) / self._chest.total_weight
            weighted_m, z_m = weights * moved_m, self._chest.reference_m
            mean_mm = 1000 * float(weighted_m.sum() / weights.sum())
            # A pixel is a thin pyramid, of volume z³/3 times its solid angle, so the reference plane cancels.
            swept_m3 = float((weighted_m * (z_m * (z_m + moved_m) + moved_m**2 / 3)).sum()) * self._steradians
            volume_l = 1000 * swept_m3 / seen
        if throat := self._throat.movement(depth):
            throat_mm = 1000 * float((throat[0] * throat[1]).sum() / throat[1].sum())
        return mean_mm, volume_l, seen, throat_mm
