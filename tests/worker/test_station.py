import errno
import json
import threading
import time
import uuid
from contextlib import contextmanager
from itertools import islice

import pytest

from breathing.cameras import Cue
from breathing.errors import Refusal
from breathing.protocol import Assignment, MonitoringPlan, TrialPlan
from breathing.recordings import native, open_recording
from breathing.traces import Traces
from pft.benchmark.live import size_against_png
from tests import shared, support
from worker.station import released_spool, spool
from worker.station.camera import Camera
from worker.station.clock import StationClock
from worker.station.link import Link
from worker.station.server import Server
from worker.station.source import open_source
from worker.station.trial import TrialStart, count_dropped


def test_dropped_frames_are_counted_from_timestamps():
    assert count_dropped([0, 0.034, 0.066, 0.1, 0.2, 0.233]) == 2


@pytest.mark.parametrize("name", ["clinic-a", "clinic-b", "close-head-cut", "close-half-body", "standing-in-room"])
def test_a_real_frame_takes_at_most_three_quarters_of_its_png(name):
    assert size_against_png(shared.data(f"frames/{name}"))["value"] <= 0.75


@pytest.mark.parametrize(("fault", "message"), [("unplugged", "USB cable"), ("disk full", "No space left")])
def test_a_fault_ends_the_capture_with_its_cause_and_keeps_the_frames(fault, message, tmp_path, monkeypatch):
    started = threading.Event()

    def frames(recording):
        started.wait()
        yield from (frame for frame, _ in zip(recording, range(40), strict=False))
        raise Refusal("Check its USB cable.")

    @contextmanager
    def camera(name, cue):
        recording = support.simulated().recording()
        recording.frames = frames(recording.frames)
        yield recording

    def add_until_full(writer, frame, add=native.Writer.add, written=[]):  # noqa: B006
        if fault == "disk full" and len(written) == 20:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(add(writer, frame))

    monkeypatch.setattr("worker.station.camera.open_camera", camera)
    monkeypatch.setattr(native.Writer, "add", add_until_full)
    stream = spool.Spool(tmp_path).add(Assignment(str(uuid.uuid4()), TrialPlan("fvc")))
    (running := Camera("realsense", StationClock(), lambda message: None)).record_trial(TrialStart(stream, Cue()))
    started.set()
    assert stream.ended.wait(60)
    running.close()
    assert message in stream.outcome.problem
    with open_recording(stream.frames_path) as recording:
        count = len(list(recording.frames))
    assert count == len(Traces.from_bytes(stream.traces).time_s) == (40 if fault == "unplugged" else 20)
    assert spool.Spool(tmp_path).left_over()[0].outcome == stream.outcome


def test_a_nearly_full_disk_is_reported_before_a_capture(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "LEAST_FREE_BYTES", 10**18)
    assert "MB free" in spool.Spool(tmp_path).shortage()


def test_record_writes_the_native_format(tmp_path):
    result = support.run_json("record", "--camera", "simulated", "--seconds", 1, "--out", tmp_path / "out.pftr")
    inspected = support.run_json("inspect", tmp_path / "out.pftr")
    assert (inspected["frames"] + result["dropped"], inspected["simulated"], inspected["warnings"]) == (
        pytest.approx(30, abs=1),
        True,
        [],
    )
    assert "already exists" in support.refusal("record", "--seconds", 1, "--out", tmp_path / "out.pftr")
    assert "cannot be opened" in support.refusal(
        "station", "http://127.0.0.1:1", "--camera", "replay:absent", "--folder", tmp_path
    )


@pytest.mark.parametrize(
    ("plan", "about", "words"),
    [
        (TrialPlan("fvc"), {"age_s": 6}, "not reachable"),
        (TrialPlan("fvc"), {"stop": True}, "not reachable"),
        (MonitoringPlan("auto", None, 60, False), {"age_s": 16}, "not reachable"),
        (MonitoringPlan("auto", None, 1e12, True), {}, "GB free"),
    ],
)
def test_a_late_assignment_or_too_small_a_disk_records_nothing(plan, about, words, tmp_path):
    (stopping := threading.Event()).set()
    link = Link(Server("http://127.0.0.1:1", "", stopping), spool.Spool(tmp_path), StationClock(), "webcam", 0, True)
    link.follow(Assignment(str(uuid.uuid4()), plan, **about))
    link.run()
    (left,) = spool.Spool(tmp_path).left_over()
    assert (left.outcome.frames, left.frames_path.stat().st_size) == (0, 0)
    assert words in left.outcome.problem
    assert "nothing was recorded" in left.outcome.problem


def test_a_released_spool_is_taken_up_once_and_a_later_one_is_left_alone(tmp_path, caplog):
    killed, night, later = (str(uuid.UUID(int=number)) for number in range(3))
    order = {"method": "auto", "point": None, "limit_s": 900, "keep_frames": True, "stop": False, "version": 1}
    for name, content in {
        f"back/{killed}.pftr": "the back",
        f"monitoring/{night}.json": json.dumps(order | {"id": night, "started_s": time.time() - 100}),
        f"monitoring/{night}.frames": "a night",
        f"{later}.json": '{"version": 3}',
        f"{later}.pftr": "not ours to send",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    for _ in range(2):
        released_spool.convert_all(tmp_path)
        first, second = spool.Spool(tmp_path).left_over()
        assert (first.position, first.frames_path.read_text()) == (1, "the back")
        assert "stopped during the capture" in first.outcome.problem
        assert (second.outcome, second.frames_path.read_text()) == (None, "a night")
        assert second.elapsed_s == pytest.approx(100, abs=20)
    first.remove()
    second.remove()
    assert {path.stem for path in tmp_path.rglob("*.*")} == {later}
    assert "later version" in caplog.text


def test_the_simulated_camera_breathes_quietly_for_monitoring():
    with open_source("simulated", Cue(quiet=True)) as source:
        first, second = islice(source.frames, 2)
    assert (source.simulated, first.depth.shape) == (True, (264, 320))
    assert second.time_s - first.time_s == pytest.approx(1 / 15, abs=0.03)
