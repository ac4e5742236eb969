import errno
import threading
import uuid
from contextlib import contextmanager

import pytest

from breathing.cameras import Cue
from breathing.errors import Refusal
from breathing.recordings import native, open_recording
from breathing.traces import Traces
from pft.benchmark.live import size_against_png
from tests import shared, support
from worker.station import link, pipeline, spool
from worker.station.take import Order, count_dropped


def test_dropped_frames_are_counted_from_timestamps():
    assert count_dropped([0, 0.034, 0.066, 0.1, 0.2, 0.233]) == 2


@pytest.mark.parametrize("name", ["clinic-a", "clinic-b", "close-head-cut", "close-half-body", "standing-in-room"])
def test_a_real_frame_takes_at_most_three_quarters_of_its_png(name):
    assert size_against_png(shared.data(f"frames/{name}"))["value"] <= 0.75


@pytest.mark.parametrize(("fault", "message"), [("unplugged", "USB cable"), ("disk full", "No space left")])
def test_a_fault_ends_the_capture_with_its_cause_and_keeps_the_frames(fault, message, tmp_path, monkeypatch):
    ordered = threading.Event()

    def frames(recording):
        ordered.wait()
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

    monkeypatch.setattr(pipeline, "open_camera", camera)
    monkeypatch.setattr(native.Writer, "add", add_until_full)
    spooled, running = spool.Spooled(tmp_path, str(uuid.uuid4())), pipeline.Pipeline("realsense", lambda message: None)
    running.start(Order(spooled, Cue()))
    ordered.set()
    assert spooled.ended.wait(60)
    running.close()
    assert message in spooled.outcome["problem"]
    with open_recording(spooled.recording_path) as recording:
        count = len(list(recording.frames))
    assert count == len(Traces.from_bytes(spooled.traces).time_s) == (40 if fault == "unplugged" else 20)
    assert spool.Spool(tmp_path).left_over()[0].outcome["problem"] == spooled.outcome["problem"]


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


def test_an_order_that_arrives_late_records_nothing(tmp_path):
    stopping = threading.Event()
    station = link._Link("http://127.0.0.1:1", "simulated", spool.Spool(tmp_path), stopping, quiet=True)
    station._upload = lambda spooled: None
    station._follow({"id": str(uuid.uuid4()), "stop": False, "fresh": False, "cue": {}})
    station._pipeline.close()
    (spooled,) = spool.Spool(tmp_path).left_over()
    assert (spooled.outcome["frames"], spooled.recording_path.stat().st_size) == (0, 0)
    assert "nothing was recorded" in spooled.outcome["problem"]
