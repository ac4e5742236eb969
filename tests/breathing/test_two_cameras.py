"""Two cameras' files, their rig, and the joining of their traces."""

import json
import shutil
from dataclasses import replace
from functools import cache
from itertools import islice

import cv2
import numpy as np
import pytest

from breathing.errors import Refusal
from breathing.frames import Recording
from breathing.recordings import image_sequence, native, open_recording
from breathing.recordings.rig import SIDES, Rig
from breathing.simulation import SMALL_CAMERA, as_set_up, random_rig
from breathing.traces import Traces, join_walls, read_traces, traces_of, trunk_motion, wall_curves
from tests import support

FACING = {"rotation": [[-1, 0, 0], [0, 1, 0], [0, 0, -1]], "translation_m": [0, 0, 3]}


def trial():
    return support.simulated(0, "fvc", 0, cameras=2)


@cache
def frames(side):
    """Two quiet breaths."""
    return list(islice(trial().recording(side=side).frames, 180))


def recording(side, count=None):
    return Recording(SMALL_CAMERA.intrinsics, iter(frames(side)[:count]))


@cache
def wall(side, count=None):
    return traces_of(recording(side, count))


def joined(back=None, **changes):
    return join_walls(wall("front"), back or wall("back"), trial().rig.to_json() | changes)


def test_a_point_is_taken_from_the_back_camera_to_the_front():
    # 1 m before the back camera, 0.2 m to its right and 0.1 m down.
    assert Rig.from_json(FACING).points_m("back", np.array(0.2), np.array(0.1), np.array(1)) == pytest.approx(
        [-0.2, 0.1, 2]
    )


def test_a_ray_is_undistorted():
    # With k1 = 0.1, a true ray of 0.5 is seen at 0.5 * (1 + 0.1 * 0.25).
    rig = Rig.from_json(FACING | {"distortion": {"front": [0.1, 0, 0, 0, 0]}})
    assert rig.points_m("front", np.array(0.5125), np.array(0), np.array(2)) == pytest.approx([1, 0, 2], abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_any_rig_survives_rounding_and_its_error_is_the_size_asked_for(seed):
    true = random_rig(seed)
    rig = Rig.from_json(
        json.loads(json.dumps(as_set_up(true, seed, 5).to_json()), parse_float=lambda t: round(float(t), 4))
    )
    assert rig.rotation @ rig.rotation.T == pytest.approx(np.eye(3))
    middle_m = true.rotation.T @ -true.translation_m / 2
    error_m = rig.rotation @ middle_m + rig.translation_m - true.translation_m / 2
    assert np.linalg.norm(error_m) == pytest.approx(0.005, abs=0.0003)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rotation": None}, "“rotation” as 3 x 3"),
        ({"rotation": np.eye(3).tolist()}, "do not face each other"),
        ({"rotation": np.diag([1, 1, -1]).tolist()}, "mirrors"),
        ({"translation_m": [0, 0, 3000]}, "in metres"),
        ({"translation_m": [0, 0, float("nan")]}, "“translation_m” as 3"),
        ({"residual_mm": 80}, "only to 80 mm"),
        ({"clock": {"offset": 2}}, "only offset_s and drift"),
        ({"clock": {"drift": 1}}, "drifts"),
        ({"distortion": {"back": [1, 2]}}, "5 numbers"),
        ({"version": 2}, "newer version"),
    ],
)
def test_a_faulty_rig_is_refused(change, cause):
    with pytest.raises(Refusal, match=cause):
        Rig.from_json(FACING | change)


def test_junk_in_a_rig_is_refused_and_never_crashes():
    junk = ["x", [], {}, [[]], {"front": "x"}, {"drift": []}, [1, [2]], 10**400, float("inf"), [{}] * 3]
    for key in ("rotation", "translation_m", "version", "residual_mm"):
        for value in junk:
            with pytest.raises(Refusal):
                Rig.from_json(FACING | {key: value})


def test_the_back_is_interpolated_onto_the_fronts_clock():
    # The back's clock reads 100 s ahead and runs 0.5% slow. Its channel is made to show the true time.
    back = wall("back")
    true_s = back.start_s + back.time_s
    back = replace(
        back,
        start_s=100 + back.start_s / 1.005,
        time_s=back.time_s / 1.005,
        channels=back.channels | {"throat_mm": true_s},
    )
    traces = joined(back, clock={"offset_s": -100.5, "drift": 0.005})
    assert not np.isin(true_s, traces.time_s).any()
    assert traces.back.channels["throat_mm"][1:-3] == pytest.approx(traces.time_s[1:-3])


def test_both_walls_survive_storage_and_make_a_trunk():
    traces = Traces.from_bytes(joined().to_bytes())
    np.testing.assert_equal(traces.back.channels, joined().back.channels)
    time_s, front_m, back_m = trunk_motion(traces, most_frames=50)
    assert len(time_s) == len(front_m) == len(back_m) <= 50
    apart_m = np.nanmean(back_m[0, 3:8], axis=(0, 1)) - np.nanmean(front_m[0, 3:8], axis=(0, 1))
    assert apart_m == pytest.approx([0, 0, 0.2], abs=0.04)
    curves = wall_curves(traces)
    air_l = np.interp(curves.time_s, trial().manoeuvre.time_s, trial().manoeuvre.air_l)
    assert np.corrcoef(curves.combined_mm, air_l)[0, 1] < -0.98


def test_each_fault_of_a_rig_is_named():
    rig = trial().rig
    with pytest.raises(Refusal, match="no rig"):
        join_walls(wall("front"), wall("back"), None)
    with pytest.raises(Refusal, match="cameras are swapped"):
        join_walls(wall("back"), wall("front"), rig)
    with pytest.raises(Refusal, match=r"do not overlap.* 60\.0 s after"):
        joined(clock={"offset_s": 60})
    with pytest.raises(Refusal, match=r"puts the back .* behind the chest.*wrong rig"):
        joined(translation_m=rig.translation_m + np.array([0, 0, 0.4]))
    with pytest.raises(Refusal, match=r"shoulders .* apart.*camera has moved"):
        joined(rotation=cv2.Rodrigues(np.radians([0, 3, 0]))[0] @ rig.rotation)


@pytest.mark.parametrize(("count", "cause"), [(0, "is missing"), (7, "only"), (60, "for only 3")])
def test_a_back_that_is_missing_or_cut_short_leaves_the_front(count, cause):
    traces = join_walls(wall("front"), wall("back", count) if count else None, trial().rig)
    assert traces.back is None
    assert "front alone" in traces.warnings[0]
    assert cause in traces.warnings[0]


@pytest.mark.parametrize("layout", ["folders", "zip", "native", "zipped native"])
def test_each_layout_is_read(layout, tmp_path):
    (folder := tmp_path / "outer" / "trial").mkdir(parents=True)
    for side in SIDES:
        if "native" in layout:
            native.write(recording(side, 20), folder / f"{side}.pftr")
        else:
            image_sequence.write(recording(side, 20), folder / side)
    (folder / "rig.json").write_text(json.dumps(trial().rig.to_json()))
    path = shutil.make_archive(tmp_path / "trial", "zip", folder.parent) if "zip" in layout else folder
    expected = join_walls(wall("front", 20), wall("back", 20), trial().rig).back.channels["chest_mean_mm"]
    assert read_traces(path).back.channels["chest_mean_mm"] == pytest.approx(expected, abs=1e-3, nan_ok=True)
    with open_recording(path) as front:
        assert np.array_equal(next(front.frames).depth, frames("front")[0].depth)


def test_a_stored_rig_stands_in_and_a_damaged_back_leaves_the_front(tmp_path):
    for side in SIDES:
        native.write(recording(side, 20), tmp_path / f"{side}.pftr")
    with pytest.raises(Refusal, match="no rig"):
        read_traces(tmp_path)
    assert read_traces(tmp_path, rig=trial().rig.to_json()).back
    (tmp_path / "back.pftr").write_bytes(b"PFTDEPTH")
    assert "damaged" in read_traces(tmp_path, rig=trial().rig.to_json()).warnings[0]
    (tmp_path / "back.pftr").unlink()
    assert "missing" in read_traces(tmp_path).warnings[0]


@pytest.mark.parametrize("names", [("Kinect_Front", "Kinect_Back"), ("two", "one")])
def test_a_pair_of_bristol_folders_is_timed_by_utc_across_midnight(names, tmp_path):
    for side, name, first_tick, skipped in zip(SIDES, names, (7e9, 3e11), (0, 20), strict=True):
        (tmp_path / name / "DEPTH").mkdir(parents=True)
        (tmp_path / name / "camera.json").write_text(json.dumps(vars(SMALL_CAMERA.intrinsics)))
        lines = []
        for number, frame in enumerate(frames(side)[skipped:]):
            cv2.imwrite(str(tmp_path / name / "DEPTH" / f"depth{number:05d}.png"), frame.depth)
            ms = round(1000 * frame.time_s - 300) % 86_400_000
            utc = f"{ms // 3_600_000:02d}{ms // 60_000 % 60:02d}{ms % 60_000:05d}"
            lines.append(f"{utc}, {number}, {first_tick + 1e7 * frame.time_s:.0f}, {frame.time_s:.4f}\n")
        (tmp_path / name / "depthMeta.txt").write_text("".join(lines))
    back_mm = read_traces(tmp_path, rig=trial().rig.to_json()).back.channels["chest_mean_mm"]
    assert np.isnan(back_mm[:15]).all()
    assert np.nanstd(back_mm - joined().back.channels["chest_mean_mm"]) < 0.05
