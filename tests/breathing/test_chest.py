import numpy as np
import pytest

from breathing.chest import find_chest
from breathing.frames import Box, Intrinsics
from breathing.recordings import open_recording
from breathing.simulation import random_person, simulate_trial
from tests.shared import data, torso_box

FRAMES = [
    "clinic-a", "clinic-b", "close-head-cut", "close-arms-up", "close-half-body", "standing-in-room",
    *(f"far-{posture}-{number}" for posture in ("seated", "standing") for number in (1, 3, 5, 7)),
]  # fmt: skip


def first_frame(name):
    with open_recording(data(name)) as recording:
        return next(recording.frames).depth * np.float32(0.001), recording.intrinsics


def assert_on_torso(chest, torso):
    def area(x0, y0, x1, y1):
        return max(0, x1 - x0) * max(0, y1 - y0)

    shared = area(*np.maximum(chest.box[:2], torso[:2]), *np.minimum(chest.box[2:], torso[2:]))
    assert shared >= 0.8 * area(*chest.box)
    assert shared >= 0.2 * area(*torso)


@pytest.mark.parametrize("name", FRAMES)
@pytest.mark.parametrize("change", ["none", "mirrored", "head cut off", "holes", "tilted", "wall behind"])
def test_the_box_lies_on_the_torso(name, change):
    depth_m, intrinsics = first_frame(f"frames/{name}")
    x0, y0, x1, y1 = torso = torso_box(name)
    distance_m = np.median(depth_m[y0:y1, x0:x1])
    pixels_per_m, (height, width) = intrinsics.fx / distance_m, depth_m.shape
    if change == "mirrored":
        depth_m, torso = depth_m[:, ::-1], [width - x1, y0, width - x0, y1]
    elif change == "head cut off":
        cut = int(y0 - 0.05 * pixels_per_m)
        depth_m, torso = depth_m[cut:], [x0, y0 - cut, x1, y1 - cut]
    elif change == "holes":
        depth_m = depth_m * (np.random.default_rng(0).random(depth_m.shape) > 0.1)
    elif change == "tilted":
        depth_m = np.where(depth_m > 0, depth_m - 0.3 * (np.arange(height)[:, None] - y0) / pixels_per_m, 0)
    elif change == "wall behind":
        depth_m = np.where(depth_m > 0, np.minimum(depth_m, distance_m + 0.25), distance_m + 0.25)
    assert_on_torso(find_chest(depth_m, intrinsics), torso)


@pytest.mark.parametrize("name", ["realsense.bag", "azure-kinect.mkv"])
def test_a_real_scene_with_nobody(name):
    assert find_chest(*first_frame(f"recorders/{name}")) is None


@pytest.mark.parametrize("name", ["clinic-a", "clinic-b", "close-arms-up", "standing-in-room"])
def test_a_real_room_with_the_person_taken_out(name):
    depth_m, intrinsics = first_frame(f"frames/{name}")
    x0, _, x1, _ = torso_box(name)
    depth_m[:, max(0, 2 * x0 - x1) : 2 * x1 - x0] = 0
    assert find_chest(depth_m, intrinsics) is None


@pytest.mark.parametrize(("name", "flip", "scale"), [("clinic-a", 1, 0.7), ("close-half-body", -1, 1)])
def test_clutter_in_a_far_corner_is_nobody(name, flip, scale):
    depth_m, intrinsics = first_frame(f"frames/{name}")
    x0, _, x1, _ = torso_box(name)
    depth_m[:, max(0, x0 - (x1 - x0) // 2) : x1 + (x1 - x0) // 2] = 0
    assert find_chest(scale * depth_m[::flip], intrinsics) is None


@pytest.mark.parametrize("boxes", [[], [(200, 150, 310, 424)], [(200, 190, 310, 330), (230, 130, 280, 190)]])
def test_a_wall_a_cupboard_and_a_chair_with_a_headrest_are_nobody(boxes):
    depth_m = np.full((424, 512), 2.5)
    for x0, y0, x1, y1 in boxes:
        depth_m[y0:y1, x0:x1] = 1.5
    depth_m += np.random.default_rng(0).normal(0, 0.002, depth_m.shape)
    assert find_chest(depth_m, Intrinsics(365, 365, 256, 212)) is None


@pytest.mark.parametrize("distance_m", [0.8, 1.5, 3.2])
def test_the_box_has_the_same_size_in_metres_at_any_distance(distance_m):
    recording = simulate_trial(random_person(1), "fvc", 0, distance_m=distance_m, with_spirometer=True).recording()
    chest = find_chest(next(recording.frames).depth / 1000, recording.intrinsics)
    assert chest.distance_m == pytest.approx(distance_m, abs=0.12)
    assert 0.24 < (chest.box.x1 - chest.box.x0) * chest.distance_m / 365 < 0.33


def test_of_two_people_the_central_one_is_chosen_unless_a_skeleton_says_otherwise():
    depth_m, intrinsics = first_frame("frames/far-seated-1")
    depth_m = np.maximum(depth_m, np.roll(depth_m, 90, axis=1))
    x0, y0, x1, y1 = torso_box("far-seated-1")
    chest = find_chest(depth_m, intrinsics)
    assert_on_torso(chest, [x0, y0, x1, y1])
    assert chest.other_people == 1
    assert_on_torso(find_chest(depth_m, intrinsics, Box(x0 + 90, y0, x1 + 90, y1)), [x0 + 90, y0, x1 + 90, y1])
