"""Rigs, and trials from two cameras, through the pages and the worker's own task."""

import io
import json
import re
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from asgiref.sync import async_to_sync
from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils import timezone

from breathing.protocol import Clocks
from breathing.recordings import native
from breathing.recordings.rig import SIDES
from breathing.simulation import SMALL_CAMERA
from breathing.simulation.chessboards import photograph_set_up
from breathing.traces import read_traces, traces_of
from patients.capture import control
from patients.models import Camera, StoredFile, Stream
from patients.models.rig import Rig
from patients.moving.moves import move_trials
from patients.privacy import retention
from patients.privacy.erasure import erase
from pft.backup.checking import check
from tests import support
from tests.patients.downloads import body
from tests.patients.stations import end, online_camera, store
from tests.patients.test_privacy import other  # noqa: F401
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
def cameras(session, nurse):
    session.date = timezone.localdate()
    session.save()
    front, back = (online_camera(side, side, "replay") for side in SIDES)
    set_up(nurse, front_station=front.pk, back_station=back.pk)
    return front, back


@pytest.fixture
def start(cameras, session):
    return lambda: control.start_trial(cameras[0].pk, session, True, test="fvc", stage="pre", calibrating=False)


def deliver(stream, side, traces=None, doubt_s=0.001, with_frames=False, **outcome):
    """Each station's own clock is arbitrary, and the server's reads 777 s more than the front camera's."""
    own_s = 100 + 33 * (stream.side == "back")
    clock = Clocks(str(stream.pk), [own_s - BACK_AHEAD_S * (side == "back"), 0, 0], [777 - own_s, 0, doubt_s])
    end(stream, (traces or wall(side)).to_bytes(), **{"clock": clock} | outcome)
    if with_frames:
        assert store(stream, frames(side))


def analysed(session):
    run_jobs()
    trial = session.trials.last()
    return trial, trial.load_traces()


def test_a_rig_is_superseded_and_never_changed(nurse, cameras):
    first = Rig.objects.get()
    assert np.allclose(first.stored["translation_m"], support.simulated(cameras=2).rig.translation_m, atol=0.004)
    assert "Simulated data" in set_up(nurse, "room 1").text
    assert Rig.objects.current().get().supersedes == first
    assert "Superseded" in nurse.get(first.get_absolute_url()).text
    assert not first.cameras.exists()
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
    acquisition = start()
    deliver(acquisition.back, "back", with_frames=True)
    deliver(acquisition.front, "front", with_frames=True)
    trial, traces = analysed(session)
    expected_mm = support.traces(cameras=2).back.channels["chest_mean_mm"]
    assert (traces.warnings, trial.rig_moved, trial.jobs.count()) == ([], False, 1)
    assert np.allclose(traces.back.channels["chest_mean_mm"], expected_mm, atol=1e-4, equal_nan=True)
    assert "Clocks matched within 2 ms" in nurse.get(trial.get_absolute_url()).text

    async def download(response):
        return b"".join([chunk async for chunk in response.streaming_content])

    (tmp_path / "both").write_bytes(async_to_sync(download)(nurse.get(f"/trials/{trial.pk}/two-cameras.zip")))
    assert np.allclose(read_traces(tmp_path / "both").back.channels["chest_mean_mm"], expected_mm, 0, 1e-4, True)

    assert (retention.count_overdue(0), retention.remove_frames(0)) == (2, 2)
    assert set(Stream.objects.values_list("recording", "acquisition__trial__recording")) == {("", "")}


def test_both_recordings_move_with_their_trial_and_outlive_the_patient_that_it_left(start, session, other, nurse):  # noqa: F811
    acquisition = start()
    for side in SIDES:
        deliver(getattr(acquisition, side), side, with_frames=True)
    move_trials(session, [analysed(session)[0]], other)
    run_jobs()
    erase(session.patient)
    assert [stream.recording.read() for stream in (acquisition.front, acquisition.back)] == list(map(frames, SIDES))
    about = zipfile.ZipFile(io.BytesIO(body(nurse.post(f"/patients/{other.patient_id}/everything.zip"))))
    assert sorted(re.findall(r"recording of (\w+)", about.read("README.txt").decode())) == ["stream", "trial"]
    assert (check().recordings, check().problems) == (2, [])
    erase(other.patient)
    assert not (Stream.objects.exists() or StoredFile.objects.exists())


def test_a_back_that_is_late_costs_nothing_and_joins_when_it_comes(start, session):
    acquisition = start()
    deliver(acquisition.front, "front")
    trial, traces = analysed(session)
    assert (trial.state, traces.back) == ("waiting", None)
    assert "front alone. Its recording has not reached" in " ".join(trial.shape.summary["warnings"])
    deliver(acquisition.back, "back")
    trial, traces = analysed(session)
    assert traces.back is not None
    assert "front alone" not in " ".join(trial.shape.summary["warnings"])


def test_a_back_camera_that_is_offline_at_the_start_does_not_stop_the_front(start, cameras, session):
    Camera.objects.filter(pk=cameras[1].pk).update(channel="")
    deliver(start().front, "front")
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
    acquisition = start()
    deliver(acquisition.back, "back", **fault())
    deliver(acquisition.front, "front")
    trial, traces = analysed(session)
    assert (traces.back is not None, trial.rig.has_moved) == (joined, "moved" in message)
    assert message in " ".join(trial.shape.summary["warnings"])


def test_a_patient_who_faces_the_back_camera_is_not_measured(start, session):
    acquisition = start()
    deliver(acquisition.back, "front")
    deliver(acquisition.front, "back")
    trial = analysed(session)[0]
    assert (trial.state, "swapped" in trial.message) == ("failed", True)


def test_discarding_deletes_the_backs_frames_too(start, settings):
    acquisition = start()
    deliver(acquisition.back, "back", with_frames=True)
    stored = settings.MEDIA_ROOT / acquisition.back.recording.name
    assert stored.exists()
    control.discard_trial(acquisition)
    assert not stored.exists()
    assert set(Stream.objects.values_list("state", flat=True)) == {"discarded"}


def test_an_upload_needs_a_rig_and_its_own_comes_first(add, cameras):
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
