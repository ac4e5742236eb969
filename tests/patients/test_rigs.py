"""Rigs, and trials from two cameras, through the pages and the worker's own task."""

import hashlib
import io
import json
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from asgiref.sync import async_to_sync
from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils import timezone

from breathing.recordings import native
from breathing.recordings.rig import SIDES
from breathing.simulation import SMALL_CAMERA
from breathing.simulation.chessboards import photograph_set_up
from breathing.traces import read_traces, traces_of
from breathing.version import __version__
from patients.capture import control, receiving
from patients.models import Capture, Station
from patients.models.rig import Rig
from tests import support
from worker.tasks import run_jobs

BACK_AHEAD_S = 5000  # of the front camera's clock


@cache
def photo(side):
    return photograph_set_up(support.simulated(cameras=2).rig, side, SMALL_CAMERA, np.random.default_rng(0)).to_zip()


def recording(side):
    found = support.simulated(cameras=2).recording(side=side)
    found.frames = (replace(one, time_s=one.time_s + BACK_AHEAD_S * (side == "back")) for one in found.frames)
    return found


@cache
def wall(side):
    return traces_of(recording(side))


@cache
def frames(side):
    writer = native.Writer(file := io.BytesIO(), SMALL_CAMERA.intrinsics, simulated=True)
    for frame in recording(side).frames:
        writer.add(frame)
    writer.finish()
    return file.getvalue()


def set_up(nurse, name="Room 1", sides=SIDES, **fields):
    files = {f"{to}_photo": SimpleUploadedFile("a.zip", photo(side)) for to, side in zip(SIDES, sides, strict=False)}
    return nurse.post("/rigs/new/", {"name": name, "thickness_mm": "5", **files, **fields}, follow=True)


@pytest.fixture
def stations(session, nurse):
    session.date = timezone.localdate()
    session.save()
    online = {"paired_at": timezone.now(), "seen_at": timezone.now() + timezone.timedelta(hours=1), "channel": "open"}
    about = {"camera": "replay", "software_version": __version__, **online}
    front, back = (Station.objects.create(name=side, token_hash=side, **about) for side in SIDES)
    set_up(nurse, front_station=front.pk, back_station=back.pk)
    return front, back


@pytest.fixture
def start(stations, session):
    return lambda: control.start_capture(stations[0].pk, session, True, test="fvc", stage="pre", calibrating=False)


def deliver(capture, side, traces=None, doubt_s=0.001, with_frames=False, **outcome):
    """Each station's own clock is arbitrary, and the server's reads 777 s more than the front camera's."""
    own_s = 100 + 33 * bool(capture.front)
    clock = {
        "process": str(capture.pk),
        "camera_to_station": [own_s - BACK_AHEAD_S * (side == "back"), 0, 0],
        "station_to_server": [777 - own_s, 0, doubt_s],
    }
    receiving.note_outcome(capture, {"frames": 1, "clock": clock, **outcome}, (traces or wall(side)).to_bytes())
    if with_frames:
        receiving.part_path(capture).write_bytes(frames(side))
        assert receiving.store(capture, hashlib.sha256(frames(side)).hexdigest())


def analysed(session):
    run_jobs()
    trial = session.trials.last()
    return trial, trial.load_traces()


def test_a_rig_is_superseded_and_never_changed(nurse, stations):
    first = Rig.objects.get()
    assert np.allclose(first.stored["translation_m"], support.simulated(cameras=2).rig.translation_m, atol=0.004)
    assert "Simulated data" in set_up(nurse, "room 1").text
    assert Rig.objects.current().get().supersedes == first
    assert "Superseded" in nurse.get(first.get_absolute_url()).text
    assert not first.stations.exists()
    with pytest.raises(TypeError, match="never changed"):
        first.save()


def test_a_refused_set_up_shows_what_the_cameras_saw_and_stores_nothing(nurse, db):
    page = set_up(nurse, sides=("front", "front")).text
    assert "same camera" in page
    assert "What the cameras saw" in page
    assert nurse.get("/rigs/new/seen.jpg").content.startswith(b"\xff\xd8")
    assert "back camera&#x27;s files too" in set_up(nurse, sides=["front"]).text
    assert "There is no camera.json" in set_up(nurse, front_photo=SimpleUploadedFile("a.png", b"x")).text
    assert not Rig.objects.exists()


def test_two_stations_make_one_trial_on_one_clock_that_can_be_downloaded(start, session, nurse, tmp_path):
    capture = start()
    deliver(capture.back, "back", with_frames=True)
    deliver(capture, "front", with_frames=True)
    trial, traces = analysed(session)
    expected_mm = support.traces(cameras=2).back.channels["chest_mean_mm"]
    assert (traces.warnings, trial.rig_moved, trial.jobs.count()) == ([], False, 1)
    assert np.allclose(traces.back.channels["chest_mean_mm"], expected_mm, atol=1e-4, equal_nan=True)
    assert "Clocks matched within 2 ms" in nurse.get(trial.get_absolute_url()).text

    async def download(response):
        return b"".join([chunk async for chunk in response.streaming_content])

    (tmp_path / "both").write_bytes(async_to_sync(download)(nurse.get(f"/trials/{trial.pk}/two-cameras.zip")))
    assert np.allclose(read_traces(tmp_path / "both").back.channels["chest_mean_mm"], expected_mm, 0, 1e-4, True)


def test_a_back_that_is_late_costs_nothing_and_joins_when_it_comes(start, session):
    capture = start()
    deliver(capture, "front")
    trial, traces = analysed(session)
    assert (trial.state, traces.back) == ("waiting", None)
    assert "front alone. Its recording has not reached" in " ".join(trial.shape.summary["warnings"])
    deliver(Capture.objects.get(front=capture), "back")
    trial, traces = analysed(session)
    assert traces.back is not None
    assert "front alone" not in " ".join(trial.shape.summary["warnings"])


def test_a_back_camera_that_is_offline_at_the_start_does_not_stop_the_front(start, stations, session):
    Station.objects.filter(pk=stations[1].pk).update(channel="")
    deliver(start(), "front")
    assert "front alone. It was offline when Start was pressed" in analysed(session)[1].warnings[0]


def first_third(traces):
    cut = slice(len(traces.time_s) // 3)
    return replace(traces, time_s=traces.time_s[cut], channels={k: v[cut] for k, v in traces.channels.items()})


def knocked(traces):
    return replace(traces, snapshot_mm=traces.snapshot_mm + np.uint16(40) * (traces.snapshot_mm > 0))


@pytest.mark.parametrize(
    ("fault", "joined", "message"),
    [
        (lambda: {"traces": first_third(wall("back")), "problem": "Check its USB cable."}, False, "USB cable"),
        (lambda: {"doubt_s": 0.2}, False, "clock could not be matched"),
        (lambda: {"clock": None}, False, "clock could not be matched"),
        (lambda: {"doubt_s": 0.04}, True, "may be 41 ms out"),
        (lambda: {"traces": replace(wall("back"), start_s=0)}, False, "do not overlap"),
        (lambda: {"traces": knocked(wall("back"))}, True, "back camera seems to have moved"),
    ],
)
def test_a_fault_of_the_back_camera_is_named(fault, joined, message, start, session):
    capture = start()
    deliver(capture.back, "back", **fault())
    deliver(capture, "front")
    trial, traces = analysed(session)
    assert (traces.back is not None, trial.rig.has_moved) == (joined, "moved" in message)
    assert message in " ".join(trial.shape.summary["warnings"])


def test_a_patient_who_faces_the_back_camera_is_not_measured(start, session):
    capture = start()
    deliver(capture.back, "front")
    deliver(capture, "back")
    trial = analysed(session)[0]
    assert (trial.state, "swapped" in trial.message) == ("failed", True)


def test_discarding_deletes_the_backs_frames_too(start, settings):
    capture = start()
    deliver(capture.back, "back", with_frames=True)
    stored = settings.MEDIA_ROOT / Capture.objects.get(front=capture).recording.name
    assert stored.exists()
    control.discard_capture(capture)
    assert not stored.exists()
    assert set(Capture.objects.values_list("state", flat=True)) == {"discarded"}


def test_an_upload_needs_a_rig_and_its_own_comes_first(add, stations):
    def upload(**more):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name, content in ({f"{side}.pftr": frames(side) for side in SIDES} | more).items():
                archive.writestr(name, content)
        return file.getvalue()

    rig = Rig.objects.get()
    assert "has no rig" in add(recording=upload()).message
    assert "do not overlap" in add(recording=upload(), rig=rig.pk).message
    own = support.simulated(cameras=2).rig.to_json() | {"clock": {"offset_s": -BACK_AHEAD_S}}
    trial = add(recording=upload(**{"rig.json": json.dumps(own)}), rig=rig.pk)
    assert (trial.state, trial.rig) == ("waiting", None)
