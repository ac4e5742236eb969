"""The first principal component of the trunk's partial volumes (Soleimani 2018, sections 7.1 and 7.2)."""

import numpy as np

from breathing.calibration.surface import gaps_filled
from breathing.errors import Refusal
from breathing.recordings.rig import Side
from breathing.traces import Traces
from breathing.traces.trunk import wall_points_m

_GRID = 12, 8  # points down and across the chest
_FEWEST_COLUMNS = 3


def trunk_shape_mm(traces: Traces) -> np.ndarray:
    """For each frame, rising on exhalation. Its unit is a millimetre of the trunk's thickness."""
    assert traces.back
    shown = np.isfinite(traces.channels["chest_mean_mm"] + traces.back.channels["chest_mean_mm"])
    (x0, y0, x1, y1), lens, distance_m = traces.chest.box, traces.intrinsics, traces.chest.distance_m
    rows, columns = np.meshgrid(np.linspace(y0, y1, _GRID[0]), np.linspace(x0, x1, _GRID[1]), indexing="ij")
    grid_m = distance_m * np.stack([(columns - lens.cx) / lens.fx, (rows - lens.cy) / lens.fy], axis=-1)
    thickness_m = _depths_m(traces, "back", shown, grid_m) - _depths_m(traces, "front", shown, grid_m)  # equation 7.1
    counts = np.isfinite(thickness_m[..., 0]).sum(axis=0)
    whole = counts >= _GRID[0] / 2
    if whole.sum() < _FEWEST_COLUMNS:
        raise Refusal.of("too_little_trunk")
    features_m = np.nansum(thickness_m[:, whole], axis=0).T / counts[whole]  # equation 7.2
    features_m -= features_m.mean(axis=0)
    first = np.linalg.eigh(features_m.T @ features_m)[1][:, -1]  # equations 7.3 and 7.4
    shape_mm = np.full(len(shown), np.nan)
    shape_mm[shown] = -1000 * np.sign(first.sum()) * features_m @ first / np.sqrt(len(first))
    return shape_mm


def _depths_m(traces: Traces, side: Side, shown: np.ndarray, grid_m: np.ndarray) -> np.ndarray:
    """One wall's z at each point of the grid, in each frame: linear over a Delaunay mesh of its patches."""
    from scipy.interpolate import LinearNDInterpolator  # slow to import, and only this method needs it

    z_m = gaps_filled(wall_points_m(traces, side, np.flatnonzero(shown))[..., 2].reshape(shown.sum(), -1))
    places_m = wall_points_m(traces, side).reshape(-1, 3)[:, :2]
    kept = np.isfinite(z_m[0])
    return LinearNDInterpolator(places_m[kept], z_m[:, kept].T)(grid_m)
