import asyncio
from datetime import datetime
from functools import partial

import pytest
from asgiref.sync import async_to_sync
from asgiref.testing import ApplicationCommunicator
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import OperationalError
from django.utils import timezone

from breathing.errors import Refusal
from patients.capture import control
from patients.models import Camera, Patient
from patients.sockets import StaffSocket
from patients.stations.receiver import store_frames
from patients.storage.parts import part_path
from tests import support
from tests.patients.stations import KIND, end, online_camera, store
from worker.tasks import run_jobs


@pytest.fixture
def camera(session):
    session.date = timezone.localdate()
    session.save()
    return online_camera()


@pytest.fixture
def other_session(patient):
    other = Patient.objects.create(record_number="T-2", family_name="Other", birth_date=patient.birth_date, sex="M")
    return other.sessions.create(date=timezone.localdate(), height_cm=180, weight_kg=80)


def deliver(acquisition, number=0, traces=True):
    end(acquisition.front, support.traces(0, "fvc", number).to_bytes() if traces else b"")
    return store(acquisition.front, support.recording_bytes(0, "fvc", number))


def test_a_station_serves_one_patient_and_a_late_upload_still_lands_on_its_own(camera, session, other_session):
    first = control.start_trial(camera.pk, session, **KIND)
    assert control.start_trial(camera.pk, session, **KIND) == first
    with pytest.raises(Refusal, match="busy"):
        control.start_trial(camera.pk, other_session, **KIND)
    with pytest.raises(Refusal, match="recording a trial"):
        control.take_over(camera.pk, other_session)
    end(first.front)
    control.take_over(camera.pk, other_session)
    control.start_trial(camera.pk, other_session, **KIND)
    assert deliver(first, traces=False)
    assert (session.trials.count(), other_session.trials.count()) == (1, 0)


def test_yesterdays_session_cannot_capture(camera, session):
    session.date -= timezone.timedelta(days=1)
    with pytest.raises(Refusal, match="not today"):
        control.start_trial(camera.pk, session, **KIND)


def test_today_turns_over_at_the_clinics_midnight(session, patient, settings, monkeypatch):
    settings.TIME_ZONE = "Asia/Tokyo"  # where 4 March 2026 ends at 15:00 UTC
    for utc, is_today in (("03T14:59", False), ("03T15:00", True), ("04T14:59", True), ("04T15:00", False)):
        monkeypatch.setattr(timezone, "now", partial(datetime.fromisoformat, f"2026-03-{utc}Z"))
        assert (session.is_today, patient.sessions.today().exists()) == (is_today, is_today)


def test_a_simulated_body_does_not_depend_on_the_record_number(camera, session, patient):
    acquisition = control.start_trial(camera.pk, session, **KIND)
    patient.record_number = "SIM-003"
    assert control.acted_by(acquisition.front)["person"] == 100 + patient.pk
    patient.simulated_person = 5
    assert control.acted_by(acquisition.front)["person"] == 5


def test_analysis_starts_from_the_traces_and_a_garbled_upload_is_sent_again(camera, session):
    acquisition = control.start_trial(camera.pk, session, **KIND)
    end(acquisition.front, support.traces().to_bytes())
    run_jobs()
    assert session.trials.get().state == "waiting"
    part_path(acquisition.front).write_bytes(b"garbled")
    assert not store_frames(acquisition.front, "another checksum")
    assert not part_path(acquisition.front).exists()
    assert deliver(acquisition)
    assert deliver(acquisition)
    assert session.trials.get().recording.read() == support.recording_bytes(0, "fvc", 0)


def test_a_discarded_capture_leaves_nothing(camera, session):
    acquisition = control.start_trial(camera.pk, session, **KIND)
    control.discard_trial(acquisition)
    assert deliver(acquisition)
    assert not session.trials.exists()
    assert not part_path(acquisition.front).exists()


def test_one_file_gives_several_calibrating_captures_their_readings(camera, session, nurse):
    for number in range(2):
        deliver(control.start_trial(camera.pk, session, **KIND | {"calibrating": True}), number)
    run_jobs()
    assert "2 trials are waiting" in nurse.get(session.get_absolute_url()).text
    blows, url = (
        [support.simulated(0, "fvc", number).spirometer_csv() for number in range(2)],
        f"/sessions/{session.pk}/readings/",
    )
    assert "at least one trial" in nurse.post(url).text
    assert "holds 1 manoeuvres, for 2" in nurse.post(url, {"one_file": SimpleUploadedFile("a.csv", blows[0])}).text
    nurse.post(url, {"one_file": SimpleUploadedFile("a.csv", b"".join(blows))})
    run_jobs()
    assert session.patient.calibration().trials.count() == 2


def test_only_a_simulated_camera_comes_with_a_simulated_spirometer(camera, session, nurse):
    for kind in ("simulated", "realsense"):
        Camera.objects.update(kind=kind)
        acquisition = control.start_trial(camera.pk, session, **KIND | {"calibrating": True})
        end(acquisition.front, support.traces().to_bytes())
    assert "Use its readings" in nurse.get(f"/sessions/{session.pk}/readings/").text
    nurse.post(f"/sessions/{session.pk}/readings/simulated/")
    assert [trial.has_reading for trial in session.trials.all()] == [True, False]


def test_a_pages_socket_stops_watching_when_a_handler_fails(transactional_db):
    class Failing(StaffSocket):
        async def watch(self):
            watching.append(asyncio.current_task())
            await asyncio.Event().wait()

        async def receive(self, text_data):
            await asyncio.sleep(0)
            raise OperationalError

    async def failed():
        socket = ApplicationCommunicator(Failing.as_asgi(), {"type": "websocket"})
        for message in ({"type": "websocket.connect"}, {"type": "websocket.receive", "text": "resend"}):
            await socket.send_input(message)
        with pytest.raises(OperationalError):
            await socket.wait(20)
        await asyncio.sleep(0)
        return [task.cancelled() for task in watching]

    watching = []
    assert async_to_sync(failed)() == [True]
