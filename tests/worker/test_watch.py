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
from breathing.scenes import seated_scene, shirt_scene
from breathing.scenes.breath import Breathing
from patients.monitoring.following import Follower
from pft import startup
from pft.cli.cameras import record
from tests import support
from worker.station import source, watch, watch_frames, watch_link
from worker.station.watch import Watch

RATE_PER_MIN = 20


@cache
def pictures():
    scene = shirt_scene(duration_s=41, size=(160, 120), fps=10)
    return list(replace(scene, breathing=Breathing(RATE_PER_MIN, 41, unevenness=0)).pictures())


def order(**changes):
    usual = {"method": "auto", "point": [0.5, 0.45], "limit_s": 40, "keep_frames": False, "elapsed_s": 0, "stop": False}
    return {"id": str(uuid.uuid4()), **usual, **changes}


@pytest.fixture
def run(monkeypatch):
    def run(one, then=lambda stopping: None):
        """`then` is what happens once the pictures have run out."""
        stopping = threading.Event()

        def delivered():
            yield from pictures()
            then(stopping)

        monkeypatch.setattr(source, "open_webcam", lambda number: nullcontext(Video(delivered())))
        one.obey(one.order)
        one.run("webcam", stopping)
        return MonitorTraces.from_bytes(one.traces_path.read_bytes())

    return run


def test_a_webcam_is_measured_and_its_frames_are_kept_only_if_asked(run, tmp_path):
    plain, kept = Watch(tmp_path, order()), Watch(tmp_path, order(keep_frames=True))
    traces = run(plain)
    assert analyse(traces).rate_per_min == pytest.approx(RATE_PER_MIN, abs=0.5)
    assert traces.time_s[-1] <= 40
    assert (plain.order["outcome"], plain.frames_path.exists()) == ({"problem": ""}, False)
    sharpness = [np.abs(np.diff(grey.astype(int))).max() for grey in (traces.snapshot, pictures()[0].pixels)]
    assert sharpness[0] < sharpness[1] / 2
    run(kept)
    assert analyse(read_input(kept.frames_path)).rate_per_min == pytest.approx(RATE_PER_MIN, abs=0.5)


def test_a_full_disk_costs_the_frames_and_not_the_measurement(run, tmp_path, monkeypatch):
    monkeypatch.setattr(watch_frames, "LEAST_FREE_BYTES", 10**18)
    traces = run(one := Watch(tmp_path, order(keep_frames=True)))
    assert "disk filled" in one.order["outcome"]["problem"]
    assert traces.time_s[-1] > 35


def test_a_restarted_station_carries_on_and_the_break_is_a_gap_not_a_pause(run, tmp_path):
    first = Watch(tmp_path, order(limit_s=200))
    run(first, lambda stopping: stopping.set())
    assert not first.ended.is_set()
    first.order_path.write_text(json.dumps(first.order | {"started_s": time.time() - 100}))
    (second,) = Watch.left_over(tmp_path)
    found = analyse(run(second))
    assert found.rate_per_min == pytest.approx(RATE_PER_MIN, abs=0.5)
    assert found.pauses == []
    assert max(found.gaps, key=np.ptp) == pytest.approx([41, 100], abs=8)


def test_after_a_long_break_it_ends_with_what_it_has(run, tmp_path):
    run(first := Watch(tmp_path, order(limit_s=9000)), lambda stopping: stopping.set())
    os.utime(first.traces_path, (time.time() - 601,) * 2)
    (second,) = Watch.left_over(tmp_path)
    assert "ended early" in second.order["outcome"]["problem"]
    assert MonitorTraces.from_bytes(second.checkpoint).time_s[-1] > 35


def test_an_unplugged_camera_shows_no_rate_and_is_tried_again(run, tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "_RETRY_S", 0)
    one, seen = Watch(tmp_path, order(limit_s=200)), []

    def unplug(stopping):
        seen.append(one.news()["live"]["rate_per_min"])
        one.order["stop"] = len(seen) == 2
        raise Refusal("Check its cable.")

    run(one, unplug)
    assert seen == pytest.approx([RATE_PER_MIN] * 2, abs=1)
    assert (one.news()["live"], one.order["outcome"]["problem"]) == (None, "Check its cable.")


@pytest.mark.parametrize(
    ("changes", "words"), [({"elapsed_s": 60}, "not reachable"), ({"keep_frames": True, "limit_s": 1e12}, "GB free")]
)
def test_a_late_order_or_too_small_a_disk_records_nothing(changes, words, tmp_path):
    (stopping := threading.Event()).set()
    lent = []

    def unreachable(path):
        raise ConnectionRefusedError

    watch_link.WatchLink("webcam", tmp_path, unreachable, lent.append, stopping)._obey(order(**changes))
    (left,) = Watch.left_over(tmp_path / "monitoring")
    assert words in left.order["outcome"]["problem"]
    assert lent == []


def test_parts_by_different_methods_are_never_mixed():
    earlier = MonitorTraces("sleep", np.arange(50) / 10, {"curve": np.ones(50)})
    recording, follower = seated_scene(duration_s=12, size=(160, 132), fps=5).recording(), Follower("kinres", earlier)
    for frame in recording.frames:
        follower.add(replace(frame, time_s=frame.time_s + 20), intrinsics=recording.intrinsics)
    joined = follower.traces()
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
