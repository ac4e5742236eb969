"""Follow the trunk from frame to frame, so that each patch stays on its own skin (Soleimani 2018, section 8.4)."""

import numpy as np

from breathing.chest import Chest
from breathing.frames import Intrinsics
from breathing.traces.layout import ARM_ROWS, COLUMNS, PATCHES, ROWS, TRUNK, Layout

HIP_M = 0.55  # below the shoulder line
_OCCLUDER_MM, _STRAY_MM, _FARTHEST_MM = 35.0, 15.0, 350.0
_BODY_M = 0.12  # from the shoulders' depth; anything else is beyond the outline
_PROBE_M, _FEWEST_PROBES = 0.035, 4
_OUTLINE_GAIN = 0.5  # of each frame's reading, as an outline jitters
_AXIS_BEHIND_M = 0.04  # the top of the shoulders, behind their front


def slides_down(below_m: np.ndarray, depth_m: np.ndarray, shoulder_m: float) -> np.ndarray:
    """How far the skin goes down for each unit that the shoulders rise, and for each that they move away."""
    # The chest rises about half as far as the shoulders. It lies before the hip's axis, so a lean rolls it down.
    return np.array([-0.5 * (1 - below_m / 0.45).clip(0), (depth_m - shoulder_m - _AXIS_BEHIND_M) / HIP_M], np.float32)


class PatchGrid:
    """Reduces a frame to each patch's move away from the camera, and the rise of the shoulders, in mm.

    The last frame says where the trunk is: its depth down the body, and the outline of its shoulders.
    """

    def __init__(self, reference_m: np.ndarray, intrinsics: Intrinsics, chest: Chest) -> None:
        self._at = at = Layout(reference_m, intrinsics, chest)
        self.layout, self.arm_layout = at.trunk, at.arms
        self._unit_mm = np.float32(1000 * intrinsics.depth_unit_m)
        self._points = _Points(at.columns, at.rows, at.smooth_m, intrinsics)
        self._reference_mm = (1000 * reference_m[at.rows, at.columns]).astype(np.float32)
        self._down = slides_down(at.below_m, at.smooth_m, at.shoulder_m)
        self._basis, self._patch_basis = (_powers(below_m) for below_m in (at.below_m, at.each.below_m))
        self._height = self._basis[1] + 1
        self._outlines = [_Outline(reference_m, intrinsics, at, sideways) for sideways in (False, True)]
        self._profile_mm = np.zeros(3, np.float32)  # the move in depth, as a parabola down the body
        self._rise_mm = self._aside_mm = 0.0

    def reduce(self, depth: np.ndarray) -> np.ndarray:
        values = np.full(PATCHES + 1, np.nan, np.float32)
        if not len(self._reference_mm):
            return values
        away_mm = float(self._profile_mm[0])
        lower_mm, aside_mm = (one.offset_mm(depth, self._aside_mm, -self._rise_mm, away_mm) for one in self._outlines)
        values[-1] = self._rise_mm - lower_mm
        self._rise_mm -= _OUTLINE_GAIN * float(np.nan_to_num(lower_mm))
        self._aside_mm += _OUTLINE_GAIN * float(np.nan_to_num(aside_mm))

        expected_mm = self._profile_mm @ self._basis
        down_mm = np.array([self._rise_mm, away_mm], np.float32) @ self._down
        raw = self._points.depths(depth, self._aside_mm * self._height, down_mm, expected_mm)
        moved_mm, seen = raw * self._unit_mm - self._reference_mm, raw > 0
        surprise_mm = moved_mm - expected_mm
        if not len(sample_mm := surprise_mm[::7][seen[::7]]) or abs(away_mm + _middle(sample_mm)) > _FARTHEST_MM:
            self._rise_mm = self._aside_mm = 0.0
            return values * np.nan
        noise_mm = 6 * _middle(np.abs(sample_mm - (usual_mm := _middle(sample_mm))))
        seen &= np.abs(surprise_mm - usual_mm) < max(_OCCLUDER_MM, noise_mm)
        stray_mm = np.abs(moved_mm - np.repeat(self._means(moved_mm, seen)[0], self._at.sizes))
        seen &= stray_mm < max(_STRAY_MM, 6 * _middle(stray_mm[::7]))
        means_mm, counts = self._means(moved_mm, seen)
        shown = counts > 0.3 * self._at.sizes
        values[self._at.patches[shown]] = means_mm[shown]
        if (fitted := shown & (self._at.patches < TRUNK)).any():
            basis = self._patch_basis[:, fitted]
            normal = basis @ basis.T + np.diag([0, 1e-3, 1e-2])
            self._profile_mm = np.linalg.solve(normal, basis @ means_mm[fitted]).astype(np.float32)
        return values

    def _means(self, moved_mm: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = seen.astype(np.float32)
        counts = np.add.reduceat(weights, self._at.starts)
        return np.add.reduceat(weights * moved_mm, self._at.starts) / np.maximum(counts, 1), counts

    @staticmethod
    def channels(reduced: np.ndarray) -> dict[str, np.ndarray]:
        """Name the columns of many frames' results."""
        return {
            "patches_mm": reduced[:, :TRUNK].reshape(-1, ROWS, COLUMNS),
            "arms_mm": reduced[:, TRUNK:-1].reshape(-1, ARM_ROWS, 2),
            "shoulder_rise_mm": reduced[:, -1],
        }


def _powers(below_m: np.ndarray) -> np.ndarray:
    return np.array([(-below_m / HIP_M) ** power for power in range(3)], np.float32)


class _Points:
    """Points of the body, each anywhere within its pixel, so that together they show a move of less than one."""

    def __init__(self, columns: np.ndarray, rows: np.ndarray, z_m: np.ndarray | float, lens: Intrinsics) -> None:
        within = np.random.default_rng(0).uniform(
            -0.49, 0.49, (2, len(columns), *[1] * (columns.ndim - 1))
        )  # one for each probe
        self._lens, self._z_mm = lens, np.asarray(1000 * z_m, np.float32)
        self._x_mm = ((columns + within[0] - lens.cx) / lens.fx * self._z_mm).astype(np.float32)
        self._y_mm = ((rows + within[1] - lens.cy) / lens.fy * self._z_mm).astype(np.float32)

    def depths(self, depth: np.ndarray, *moves_mm: np.ndarray | float) -> np.ndarray:
        """The readings where the points are after these moves right, down and away. 0 outside the picture."""
        lens, (height, width), (right_mm, down_mm, away_mm) = self._lens, depth.shape, moves_mm
        per_mm = 1 / (self._z_mm + away_mm)
        columns = ((self._x_mm + right_mm) * per_mm * lens.fx + (lens.cx + 0.5)).astype(np.int32)
        rows = ((self._y_mm + down_mm) * per_mm * lens.fy + (lens.cy + 0.5)).astype(np.int32)
        inside = (columns.view(np.uint32) < width) & (rows.view(np.uint32) < height)
        return depth.take(rows * width + columns, mode="clip") * inside


class _Outline:
    """Short probes across the top of the shoulders, or `sideways` across their two ends."""

    def __init__(self, reference_m: np.ndarray, intrinsics: Intrinsics, at: Layout, sideways: bool) -> None:
        self._lens, self._z_m = intrinsics, at.shoulder_m + _AXIS_BEHIND_M
        self._pixel_mm = 1000 * self._z_m / intrinsics.fx
        per_m, half_m, (middle, line) = 1000 / self._pixel_mm, at.half_chest_m, at.neck
        if sideways:
            beside, inward = np.meshgrid(np.arange(0.04 * per_m, 0.12 * per_m), np.arange(2.3 * half_m * per_m, 0, -1))
            across, down = inward.T, beside.T
        else:
            reach = np.arange(0.5 * half_m * per_m, 1.1 * half_m * per_m)
            down, across = np.meshgrid(np.arange(-0.09 * per_m, 0.1 * per_m), reach)
        columns, rows = np.rint([middle + np.r_[-across, across], line + np.r_[down, down]])
        self._sides = np.repeat([1, -1 if sideways else 1], len(down))  # which way is inward
        reference = (reference_m / intrinsics.depth_unit_m).astype(np.float32)
        edges = self._edges(_Points(columns, rows, self._z_m, intrinsics).depths(reference, 0, 0, 0), 0)
        steps = np.arange(-(half := max(2, round(_PROBE_M * per_m))), half + 1)
        kept = np.flatnonzero((edges >= half) & (edges < rows.shape[1] - half))
        around = kept[:, None], edges[kept, None] + steps
        self._points = _Points(columns[around], rows[around], self._z_m, intrinsics)
        self._sides, self._middle = self._sides[kept], half

    def _edges(self, raw: np.ndarray, away_mm: float) -> np.ndarray:
        off_m = raw * np.float32(self._lens.depth_unit_m) - (self._z_m - _AXIS_BEHIND_M + away_mm / 1000)
        return (np.abs(off_m) < _BODY_M).argmax(axis=1)

    def offset_mm(self, depth: np.ndarray, right_mm: float, down_mm: float, away_mm: float) -> float:
        """How much further down, or to the right, the outline is than these moves would put it. NaN if unseen."""
        edges = self._edges(self._points.depths(depth, right_mm, down_mm, away_mm), away_mm)
        offsets_mm = (self._pixel_mm * self._sides * (edges - self._middle))[edges > 0]
        if len(offsets_mm) < _FEWEST_PROBES:
            return np.nan
        agreed_mm = offsets_mm[np.abs(offsets_mm - _middle(offsets_mm)) < 5 + 1.1 * self._pixel_mm]
        return float(agreed_mm.sum()) / len(agreed_mm)


def _middle(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
