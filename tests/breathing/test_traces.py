import numpy as np
import pytest

from breathing.chest import Chest
from breathing.errors import Refusal
from breathing.frames import Box, Frame, Intrinsics, Recording
from breathing.traces import Traces, traces_of
from breathing.traces.chest_wall import ChestWall
from breathing.traces.patch_grid import PatchGrid
from tests import support

INTRINSICS = Intrinsics(400, 400, 50, 50)


def reduced(depth_mm):
    wall = ChestWall(np.ones((100, 100), np.float32), INTRINSICS, Chest(Box(10, 20.5, 90, 80.5), Box(40, 5, 60, 15), 1))
    return dict(zip(wall.channels, wall.reduce(depth_mm.astype(np.uint16)), strict=True))


def test_a_flat_wall_that_recedes_sweeps_a_frustum():
    # 80 x 60 pixels are 0.20 x 0.15 m at 1 m.
    values = reduced(np.full((100, 100), 1030))
    assert values["chest_mean_mm"] == pytest.approx(30, abs=0.001)
    assert values["chest_volume_l"] == pytest.approx(1000 * 0.2 * 0.15 * (1.03**3 - 1) / 3, rel=1e-4)


def test_holes_and_a_passing_hand_do_not_move_the_chest():
    depth_mm = np.full((100, 100), 1010)
    depth_mm[30:40], depth_mm[50:60] = 0, 850
    values = reduced(depth_mm)
    assert (values["chest_mean_mm"], values["chest_seen"]) == pytest.approx((10, 2 / 3), abs=0.001)


def test_a_hidden_chest_has_no_value():
    assert np.isnan(reduced(np.full((100, 100), 600))["chest_mean_mm"])


def test_traces_survive_storage():
    traces = support.traces()
    stored = Traces.from_bytes(traces.to_bytes())
    assert (stored.chest, stored.intrinsics, stored.simulated) == (traces.chest, traces.intrinsics, True)
    np.testing.assert_equal((stored.channels, stored.layout), (traces.channels, traces.layout))


def board(top=20):
    """A flat trunk 0.4 m wide at 1 m, with 5 mm to a pixel, before a wall."""
    depth_mm = np.full((140, 120), 2500, np.uint16)
    depth_mm[top:, 20:100] = 1000
    return depth_mm


def patches_of(depth_mm):
    chest = Chest(Box(32, 28, 88, 88), Box(50, 18, 70, 26), 1)
    grid = PatchGrid(board() / np.float32(1000), Intrinsics(200, 200, 59.5, 70), chest)
    return grid.layout, {name: values[0] for name, values in grid.channels(grid.reduce(depth_mm)[None]).items()}


def test_patches_are_laid_out_in_metres_and_follow_a_lean():
    # The shoulder line is row 20. The lean is 0.2 mm a row, so 40 mm a metre.
    layout, values = patches_of(board() + (0.2 * (np.arange(140)[:, None] - 20).clip(0)).round().astype(np.uint16))
    assert layout.below_m[2:, 4] == pytest.approx(0.06 + 0.04 * np.arange(11), abs=0.004)
    assert values["patches_mm"][2:, 4] == pytest.approx(40 * layout.below_m[2:, 4], abs=0.2)


def test_a_hand_blanks_only_the_patches_that_it_hides():
    depth_mm = board() + 10
    depth_mm[58:78, 50:70] = 900
    patches_mm = patches_of(depth_mm)[1]["patches_mm"]
    assert np.isnan(patches_mm[6:8, 4:6]).all()
    assert (np.nanmin(patches_mm), np.nanmax(patches_mm)) == pytest.approx((10, 10), abs=0.001)


def test_a_shrug_of_two_pixels_is_ten_millimetres():
    assert patches_of(board(top=18))[1]["shoulder_rise_mm"] == pytest.approx(10, abs=0.5)


def test_the_patient_may_arrive_after_the_recording_starts():
    recording = support.simulated().recording()
    frames = [Frame(f.time_s, f.depth * (f.time_s > 2)) for f in recording.frames if f.time_s < 5]
    assert 2 < traces_of(Recording(recording.intrinsics, iter(frames))).time_s[0] < 3


def test_nobody_there():
    with pytest.raises(Refusal, match="Nobody"):
        traces_of(Recording(INTRINSICS, iter([Frame(0, np.full((100, 100), 2000, np.uint16))])))
