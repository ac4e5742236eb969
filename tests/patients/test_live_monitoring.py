"""The server's side of live monitoring, through its real sockets."""

import hashlib
import json
import struct
import uuid
from datetime import timedelta

import numpy as np
import pytest
from asgiref.sync import async_to_sync
from asgiref.testing import ApplicationCommunicator
from django.utils import timezone

from breathing.errors import Refusal
from breathing.monitoring import MonitorTraces
from patients.capture import control as capture
from patients.models import Staff, Station
from patients.models.monitoring import MonitoringSession
from patients.models.station import hash_of
from patients.monitoring import control
from worker.tasks import run_jobs

TOKEN = "t" * 40


@pytest.fixture
def station(patient):
    online = {"paired_at": timezone.now(), "seen_at": timezone.now() + timedelta(hours=1), "channel": "open"}
    return Station.objects.create(name="Ward 1", camera="realsense", token_hash=hash_of(TOKEN), **online)


@async_to_sync
async def converse(path, header, *messages):
    """The answer to each message, until the socket closes."""
    from pft.asgi import application

    scope = {"type": "websocket", "path": path, "headers": [(b"host", b"localhost"), header], "query_string": b""}
    socket, answers = ApplicationCommunicator(application, scope), []
    await socket.send_input({"type": "websocket.connect"})
    accepted = (await socket.receive_output(30))["type"] == "websocket.accept"
    for message in messages if accepted else ():
        part = {"bytes": message} if isinstance(message, bytes) else {"text": json.dumps(message)}
        await socket.send_input({"type": "websocket.receive", **part})
        answer = await socket.receive_output(30)
        answers.append(json.loads(answer["text"]) if "text" in answer else "closed")
    await socket.send_input({"type": "websocket.disconnect", "code": 1000})
    await socket.wait(30)
    return answers if accepted else "refused"


def bearer(token=TOKEN):
    return b"authorization", f"Bearer {token}".encode()


def send_traces(session, duration_s, outcome=None, garbled=False, token=TOKEN):
    """12 breaths a minute, from 2 s after Start."""
    time_s = np.arange(2, duration_s, 0.1)
    content = MonitorTraces("signal", time_s, {"curve": np.sin(2 * np.pi * time_s / 5)}).to_bytes()
    heading = {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest(), "outcome": outcome}
    path = f"/ws/station/monitoring/{session.submission}/traces/"
    return converse(path, bearer(token), heading, content[::-1] if garbled else content)


def go_silent(session, started_s, heard_s):
    now = timezone.now()
    session.set(started_at=now - timedelta(seconds=started_s), heard_at=now - timedelta(seconds=heard_s))


def test_monitoring_and_spirometry_exclude_each_other(station, session, patient, nurse):
    session.date = timezone.localdate()
    form = {"station": station.pk, "limit_s": 300, "method": "auto", "submission": uuid.uuid4()}
    address = f"/patients/{patient.pk}/monitoring/station/"
    capture.hold(station.pk, session.pk)
    assert "in use for spirometry" in nurse.post(address, form).text
    capture.let_go(station.pk, session.pk)
    assert "needs a video" in nurse.post(address, form | {"method": "neck"}).text
    assert nurse.post(address, form).url == nurse.post(address, form).url
    assert f'<a href="{MonitoringSession.objects.get().get_absolute_url()}">Monitoring of' in nurse.get("/").text
    assert "already monitoring" in nurse.post(address, form | {"submission": uuid.uuid4()}).text
    with pytest.raises(Refusal, match="monitoring"):
        capture.start_capture(station.pk, session, test="fvc", stage="pre", calibrating=False)
    with pytest.raises(Refusal, match="monitoring"):
        capture.take_over(station.pk, session)


def test_a_station_reaches_only_its_own_session_and_learns_nothing_of_the_patient(station, patient):
    session = control.start(patient, station, limit_s=300)
    Station.objects.create(token_hash=hash_of("x" * 40), paired_at=timezone.now())
    assert converse("/ws/station/monitoring/", bearer("x" * 40), {}) == [{"order": None}]
    assert send_traces(session, 60, token="x" * 40) == "refused"
    assert converse(f"/ws/monitoring/{session.pk}/", bearer()) == "refused"
    (answer,) = converse("/ws/station/monitoring/", bearer(), {})
    assert set(answer["order"]) == {"id", "method", "point", "limit_s", "keep_frames", "elapsed_s", "stop"}
    assert send_traces(session, 60, garbled=True)[-1] == {"done": False}
    frames = f"/ws/station/monitoring/{session.submission}/recording/"
    assert converse(frames, bearer(), {"bytes": 9}) == [{"done": True}]  # they were not asked for
    erased = f"/ws/station/monitoring/{uuid.uuid4()}/traces/"
    assert (converse(erased, bearer(), {"bytes": 9}), converse(erased, bearer("y" * 40))) == (
        [{"done": True}],
        "refused",
    )
    session.refresh_from_db()
    assert not (session.traces or session.recording)


def test_a_station_that_is_cut_off_loses_little_and_nothing_after_stop_is_measured(station, patient, nurse):
    session = control.start(patient, station, limit_s=3600)
    send_traces(session, 62)
    go_silent(session, started_s=100, heard_s=30)
    assert "Stop and measure" in nurse.get(session.get_absolute_url()).text
    nurse.post(f"/monitoring/{session.pk}/stop/")
    run_jobs()
    assert "could not be reached" in nurse.get(session.get_absolute_url()).text
    assert station.status_for() == "ready"

    assert send_traces(session, 500, {"problem": ""})[-1] == {"done": True}
    run_jobs()
    early, whole = session.results.order_by("pk")
    assert early.duration_s == pytest.approx(60, abs=0.2)
    assert whole.duration_s == pytest.approx(MonitoringSession.objects.get().limit_s - 2, abs=0.2)
    assert 98 <= whole.duration_s < 200
    assert whole.rate_per_min == pytest.approx(12, abs=0.1)
    assert whole.started_at - session.started_at == timedelta(seconds=2)
    assert "could not be reached" not in nurse.get(session.get_absolute_url()).text


def test_a_session_that_fell_short_says_by_how_much(station, patient, nurse):
    send_traces(session := control.start(patient, station, limit_s=300), 62, {"problem": ""})
    run_jobs()
    assert "gave nothing for 4 min" in nurse.get(session.get_absolute_url()).text


def test_a_session_that_recorded_nothing_says_why(station, patient, nurse):
    session = control.start(patient, station, limit_s=60)
    heading = {"bytes": 0, "sha256": hashlib.sha256().hexdigest(), "outcome": {"problem": "Plug it in."}}
    converse(f"/ws/station/monitoring/{session.submission}/traces/", bearer(), heading)
    session.set(heard_at=timezone.now() - timedelta(minutes=5))  # the worker was busy
    run_jobs()
    assert "Plug it in." in nurse.get(session.get_absolute_url()).text


def test_an_abandoned_browser_session_ends_when_it_is_next_looked_at(patient, nurse):
    session = control.start(patient, limit_s=3600)
    go_silent(session, started_s=200, heard_s=121)
    nurse.get(patient.get_absolute_url())
    run_jobs()
    assert "Nothing was recorded" in nurse.get(session.get_absolute_url()).text


def test_only_its_operator_feeds_a_session_and_a_bad_picture_ends_it(patient, nurse):
    cookie = (b"cookie", f"sessionid={nurse.cookies['sessionid'].value}".encode())
    bad = struct.pack("<d", 0.1) + b"not a picture"
    for operator, state in (
        (Staff.objects.create_user("other"), "recording"),
        (Staff.objects.get(username="nurse"), "ended"),
    ):
        session = control.start(patient, limit_s=60, operator=operator)
        assert converse(f"/ws/monitoring/{session.pk}/camera/", cookie, bad) == ["closed"]
        assert MonitoringSession.objects.get(pk=session.pk).state == state
