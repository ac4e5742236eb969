import numpy as np
import pytest

from breathing.chest import Chest
from breathing.errors import Refusal
from breathing.frames import Box, Frame, Intrinsics, Recording
from breathing.traces import Traces, traces_of
from breathing.traces.chest_wall import ChestWall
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
    np.testing.assert_equal(stored.channels, traces.channels)


def test_the_patient_may_arrive_after_the_recording_starts():
    recording = support.simulated().recording()
    frames = [Frame(f.time_s, f.depth * (f.time_s > 2)) for f in recording.frames if f.time_s < 5]
    assert 2 < traces_of(Recording(recording.intrinsics, iter(frames))).time_s[0] < 3


def test_nobody_there():
    with pytest.raises(Refusal, match="Nobody"):
        traces_of(Recording(INTRINSICS, iter([Frame(0, np.full((100, 100), 2000, np.uint16))])))
