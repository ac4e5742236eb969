import asyncio
import hashlib
import json
import uuid
from datetime import datetime
from functools import partial

import pytest
from asgiref.sync import async_to_sync
from asgiref.testing import ApplicationCommunicator
from channels.layers import get_channel_layer
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import OperationalError
from django.utils import timezone

from breathing.errors import Refusal
from breathing.version import __version__
from patients.capture import control, receiving
from patients.models import Capture, Patient, Station
from patients.models.station import hash_of
from patients.sockets import StaffSocket
from tests import support
from worker.tasks import run_jobs

TOKEN = "t" * 40
KIND = {"test": "fvc", "stage": "pre", "calibrating": False}


@pytest.fixture
def station(session):
    now = timezone.now()
    session.date = timezone.localdate()
    session.save()
    online = {
        "paired_at": now,
        "seen_at": now + timezone.timedelta(hours=1),
        "channel": "open",
        "software_version": __version__,
    }
    return Station.objects.create(name="Room 1", token_hash=hash_of(TOKEN), **online)


@pytest.fixture
def other_session(patient):
    other = Patient.objects.create(record_number="T-2", family_name="Other", birth_date=patient.birth_date, sex="M")
    return other.sessions.create(date=timezone.localdate(), height_cm=180, weight_kg=80)


def deliver(capture, number=0, traces=True):
    content = support.recording_bytes(0, "fvc", number)
    receiving.part_path(capture).write_bytes(content)
    receiving.note_outcome(capture, {"frames": 1}, support.traces(0, "fvc", number).to_bytes() if traces else b"")
    return receiving.store(capture, hashlib.sha256(content).hexdigest())


def test_a_station_serves_one_patient_and_a_late_upload_still_lands_on_its_own(station, session, other_session):
    first = control.start_capture(station.pk, session, **KIND)
    assert control.start_capture(station.pk, session, **KIND) == first
    with pytest.raises(Refusal, match="busy"):
        control.start_capture(station.pk, other_session, **KIND)
    with pytest.raises(Refusal, match="recording a trial"):
        control.take_over(station.pk, other_session)
    receiving.note_outcome(first, {"frames": 1}, b"")
    control.take_over(station.pk, other_session)
    control.start_capture(station.pk, other_session, **KIND)
    assert deliver(first, traces=False)
    assert (session.trials.count(), other_session.trials.count()) == (1, 0)


def test_yesterdays_session_cannot_capture(station, session):
    session.date -= timezone.timedelta(days=1)
    with pytest.raises(Refusal, match="not today"):
        control.start_capture(station.pk, session, **KIND)


def test_today_turns_over_at_the_clinics_midnight(session, patient, settings, monkeypatch):
    settings.TIME_ZONE = "Asia/Tokyo"  # where 4 March 2026 ends at 15:00 UTC
    for utc, is_today in (("03T14:59", False), ("03T15:00", True), ("04T14:59", True), ("04T15:00", False)):
        monkeypatch.setattr(timezone, "now", partial(datetime.fromisoformat, f"2026-03-{utc}Z"))
        assert (session.is_today, patient.sessions.today().exists()) == (is_today, is_today)


def test_a_simulated_body_does_not_depend_on_the_record_number(station, session, patient):
    capture = control.start_capture(station.pk, session, **KIND)
    patient.record_number = "SIM-003"
    assert control.acted_by(capture)["person"] == 100 + patient.pk
    patient.simulated_person = 5
    assert control.acted_by(capture)["person"] == 5


def test_analysis_starts_from_the_traces_and_a_garbled_upload_is_sent_again(station, session):
    capture = control.start_capture(station.pk, session, **KIND)
    receiving.note_outcome(capture, {"frames": 1}, support.traces().to_bytes())
    run_jobs()
    assert session.trials.get().state == "waiting"
    receiving.part_path(capture).write_bytes(b"garbled")
    assert not receiving.store(capture, "another checksum")
    assert receiving.part_path(capture).read_bytes() == b""
    assert deliver(capture)
    assert deliver(capture)
    assert session.trials.get().recording.read() == support.recording_bytes(0, "fvc", 0)


def test_a_discarded_capture_leaves_nothing(station, session):
    capture = control.start_capture(station.pk, session, **KIND)
    control.discard_capture(capture)
    assert deliver(capture)
    assert not session.trials.exists()
    assert not receiving.part_path(capture).exists()


def test_one_file_gives_several_calibrating_captures_their_readings(station, session, nurse):
    for number in range(2):
        deliver(control.start_capture(station.pk, session, **KIND | {"calibrating": True}), number)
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


def test_only_a_simulated_camera_comes_with_a_simulated_spirometer(station, session, nurse):
    for camera in ("simulated", "realsense"):
        Station.objects.update(camera=camera)
        capture = control.start_capture(station.pk, session, **KIND | {"calibrating": True})
        receiving.note_outcome(capture, {"frames": 1}, support.traces().to_bytes())
    assert "Use its readings" in nurse.get(f"/sessions/{session.pk}/readings/").text
    nurse.post(f"/sessions/{session.pk}/readings/simulated/")
    assert [trial.has_reading for trial in session.trials.all()] == [True, False]


async def connected(path, token):
    from pft.asgi import application

    headers = [(b"host", b"localhost"), *([(b"authorization", f"Bearer {token}".encode())] if token else [])]
    socket = ApplicationCommunicator(
        application, {"type": "websocket", "path": path, "headers": headers, "query_string": b""}
    )
    await socket.send_input({"type": "websocket.connect"})
    return socket


@async_to_sync
async def opens(path, token=None):
    socket = await connected(path, token)
    answer = await socket.receive_output(20)
    await socket.send_input({"type": "websocket.disconnect", "code": 1000})
    await socket.wait(20)
    return answer["type"] == "websocket.accept"


def test_a_token_opens_only_its_own_stations_sockets(station, session, client):
    upload = f"/ws/station/captures/{control.start_capture(station.pk, session, **KIND).pk}/"
    assert opens(upload, TOKEN)
    Station.objects.create(token_hash=hash_of("x" * 40), paired_at=timezone.now())
    closed = [
        (upload, None),
        (upload, "x" * 40),
        ("/ws/station/", None),
        ("/ws/station/clock/", None),
        (f"/ws/station/captures/{uuid.uuid4()}/", "y" * 40),
        (f"/ws/sessions/{session.pk}/stations/{station.pk}/", TOKEN),
        (f"/ws/patients/{session.patient_id}/progress/", TOKEN),
    ]
    assert [attempt for attempt in closed if opens(*attempt)] == []
    assert client.get("/", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 302
    assert "Müller" not in str(control.orders_for(station))
    Station.objects.update(paired_at=None)
    assert not opens(upload, TOKEN)
    assert Capture.objects.get().state == "recording"


def test_an_upload_resumes_and_a_server_with_no_room_tells_the_page(station, session, settings):
    capture = control.start_capture(station.pk, session, **KIND)
    receiving.part_path(capture).write_bytes(b"12345")
    settings.MAX_UPLOAD_BYTES = 10

    async def upload():
        layer = get_channel_layer()
        await layer.group_add(control.page_group(station.pk, session.pk), page := await layer.new_channel())
        socket = await connected(f"/ws/station/captures/{capture.pk}/", TOKEN)
        _, greeting = await socket.receive_output(20), await socket.receive_output(20)
        for chunk in (b"678", b"too much"):
            await socket.send_input({"type": "websocket.receive", "bytes": chunk})
        return greeting["text"], (await socket.receive_output(20))["type"], (await layer.receive(page))["text"]

    greeting, answer, told = async_to_sync(upload)()
    assert (json.loads(greeting)["offset"], answer) == (5, "websocket.close")
    assert "cannot store the recording" in told
    assert receiving.part_path(capture).read_bytes() == b"12345678"


def test_a_refused_station_is_closed_once_however_much_it_has_sent(transactional_db):
    async def refused():
        socket = await connected("/ws/station/", TOKEN)
        for message in ({"type": "hello", "protocol": 0}, {"type": "status", "problem": ""}):
            await socket.send_input({"type": "websocket.receive", "text": json.dumps(message)})
        answers = [(await socket.receive_output(20))["type"] for _ in range(3)]
        return answers, await socket.receive_nothing(0.3)

    assert async_to_sync(refused)() == (["websocket.accept", "websocket.send", "websocket.close"], True)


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
