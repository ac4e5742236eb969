"""The trunk through the breath, for people to look at."""

from typing import NamedTuple

import numpy as np

from breathing.recordings.rig import Rig, Side
from breathing.traces.traces import Traces

_ONE_CAMERA = Rig(np.eye(3), np.zeros(3))


class TrunkMotion(NamedTuple):
    """Each wall is times x rows x columns x (x, y, z), in metres in the front camera's axes; NaN where unseen."""

    time_s: np.ndarray
    front_m: np.ndarray
    back_m: np.ndarray | None


class WallCurves(NamedTuple):
    """Each wall's mean move away from the front camera, and the front's less the back's, which rises on exhalation."""

    time_s: np.ndarray
    front_mm: np.ndarray
    back_mm: np.ndarray | None
    combined_mm: np.ndarray | None


def wall_points_m(traces: Traces, side: Side, frames: np.ndarray | None = None) -> np.ndarray:
    """Where a wall's patches are in these frames, or else in the reference frame."""
    wall = traces.back if side == "back" else traces
    assert wall
    layout = wall.layout
    depth_m = layout.depth_m if frames is None else layout.depth_m + wall.channels["patches_mm"][frames] / 1000
    return (traces.rig or _ONE_CAMERA).points_m(side, layout.ray_x, layout.ray_y, depth_m)


def trunk_motion(traces: Traces, most_frames: int = 200) -> TrunkMotion:
    frames = np.arange(0, len(traces.time_s), -(-len(traces.time_s) // most_frames))
    back_m = wall_points_m(traces, "back", frames) if traces.back else None
    return TrunkMotion(traces.time_s[frames], wall_points_m(traces, "front", frames), back_m)


def wall_curves(traces: Traces) -> WallCurves:
    """Section 6.1 of Soleimani 2018: leaning moves both walls alike, and so leaves their difference."""
    front_mm = traces.channels["chest_mean_mm"]
    if traces.back is None or traces.rig is None:
        return WallCurves(traces.time_s, front_mm, None, None)
    back_mm = traces.rig.rotation[2, 2] * traces.back.channels["chest_mean_mm"]
    return WallCurves(traces.time_s, front_mm, back_mm, front_mm - back_mm)
