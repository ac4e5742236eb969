"""A station's monitoring, with a webcam whose pictures come as fast as they are read."""

import json
import os
import threading
import time
import uuid
from contextlib import nullcontext
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from breathing.errors import Refusal
from breathing.monitoring import MonitorTraces, Video, analyse, open_video, read_input
from breathing.monitoring.stretches import LiveReducer
from breathing.protocol import Assignment, MonitoringPlan, Outcome
from breathing.scenes import seated_scene, shirt_scene
from breathing.scenes.breath import Breathing
from pft import startup
from pft.cli.cameras import record
from tests import support
from worker.station import monitoring, source
from worker.station.monitoring import MonitoringRecorder
from worker.station.spool import Spool

RATE_PER_MIN = 20


@cache
def pictures():
    scene = shirt_scene(duration_s=41, size=(160, 120), fps=10)
    return list(replace(scene, breathing=Breathing(RATE_PER_MIN, 41, unevenness=0)).pictures())


def assigned(folder, limit_s=40, keep_frames=False):
    stream = Spool(folder).add(Assignment(str(uuid.uuid4()), MonitoringPlan("auto", [0.5, 0.45], limit_s, keep_frames)))
    stream.create()
    return stream


@pytest.fixture
def run(monkeypatch):
    def run(one, then=lambda stopping: None, recorder=None):
        """`then` is what happens once the pictures have run out."""
        stopping = threading.Event()

        def delivered():
            yield from pictures()
            then(stopping)

        monkeypatch.setattr(source, "open_webcam", lambda number: nullcontext(Video(delivered())))
        (recorder or MonitoringRecorder(one)).run("webcam", stopping)
        return MonitorTraces.from_bytes(one.traces_path.read_bytes())

    return run


def test_a_webcam_is_measured_and_its_frames_are_kept_only_if_asked(run, tmp_path):
    plain, kept = assigned(tmp_path), assigned(tmp_path, keep_frames=True)
    traces = run(plain)
    assert analyse(traces).rate_per_min == pytest.approx(RATE_PER_MIN, abs=0.5)
    assert traces.time_s[-1] <= 40
    assert (plain.outcome, plain.frames_path.stat().st_size) == (Outcome(), 0)
    sharpness = [np.abs(np.diff(grey.astype(int))).max() for grey in (traces.snapshot, pictures()[0].pixels)]
    assert sharpness[0] < sharpness[1] / 2
    run(kept)
    assert analyse(read_input(kept.frames_path)).rate_per_min == pytest.approx(RATE_PER_MIN, abs=0.5)


def test_a_full_disk_costs_the_frames_and_not_the_measurement(run, tmp_path, monkeypatch):
    monkeypatch.setattr(monitoring, "LEAST_FREE_BYTES", 10**18)
    traces = run(one := assigned(tmp_path, keep_frames=True))
    assert "disk filled" in one.outcome.problem
    assert traces.time_s[-1] > 35


def test_a_restarted_station_carries_on_and_the_break_is_a_gap_not_a_pause(run, tmp_path):
    first = assigned(tmp_path, limit_s=200)
    run(first, lambda stopping: stopping.set())
    assert not first.ended.is_set()
    first.note_path.write_text(json.dumps(json.loads(first.note_path.read_text()) | {"started_s": time.time() - 100}))
    (second,) = Spool(tmp_path).left_over()
    found = analyse(run(second))
    assert found.rate_per_min == pytest.approx(RATE_PER_MIN, abs=0.5)
    assert found.pauses == []
    assert max(found.gaps, key=np.ptp) == pytest.approx([41, 100], abs=8)


def test_after_a_long_break_it_ends_with_what_it_has(run, tmp_path):
    run(first := assigned(tmp_path, limit_s=9000), lambda stopping: stopping.set())
    os.utime(first.traces_path, (time.time() - 601,) * 2)
    (second,) = Spool(tmp_path).left_over()
    assert "ended early" in second.outcome.problem
    assert MonitorTraces.from_bytes(second.traces).time_s[-1] > 35


def test_an_unplugged_camera_shows_no_rate_and_is_tried_again(run, tmp_path, monkeypatch):
    monkeypatch.setattr(monitoring, "_RETRY_S", 0)
    one, seen = assigned(tmp_path, limit_s=200), []
    recorder = MonitoringRecorder(one)

    def unplug(stopping):
        seen.append(recorder.news().live["rate_per_min"])
        one.follow(None if len(seen) == 2 else one.assignment)
        raise Refusal("Check its cable.")

    run(one, unplug, recorder)
    assert seen == pytest.approx([RATE_PER_MIN] * 2, abs=1)
    assert (recorder.news().live, one.outcome.problem) == (None, "Check its cable.")


def test_parts_by_different_methods_are_never_mixed():
    earlier = MonitorTraces("sleep", np.arange(50) / 10, {"curve": np.ones(50)})
    recording, reducer = seated_scene(duration_s=12, size=(160, 132), fps=5).recording(), LiveReducer("kinres", earlier)
    for frame in recording.frames:
        reducer.add(replace(frame, time_s=frame.time_s + 20), intrinsics=recording.intrinsics)
    joined = reducer.traces()
    assert (joined.method, joined.time_s[0]) == ("kinres", 0)
    assert np.isnan(joined.channels["curve"][:50]).all()


def test_record_writes_a_webcams_video(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "open_webcam", lambda number: nullcontext(Video(iter(pictures()))))
    monkeypatch.setattr(startup, "stop_signalled", threading.Event)
    record(2, tmp_path / "out.mkv", "webcam")
    with open_video(tmp_path / "out.mkv") as video:
        assert [picture.time_s for picture in video.pictures] == pytest.approx(np.arange(20) / 10)


def test_a_missing_webcam_is_refused_in_one_line(tmp_path):
    assert "Plug it in" in support.refusal("record", "--camera", "webcam:63", "--seconds", 1, "--out", tmp_path / "out")
