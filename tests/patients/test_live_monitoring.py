"""The server's side of live monitoring, through its real sockets."""

import struct
import uuid
from datetime import timedelta

import numpy as np
import pytest
from django.utils import timezone

from breathing.errors import Refusal
from breathing.monitoring import MonitorTraces
from breathing.protocol import Finish, Frames, Outcome, Receipt, Resume, Traces
from patients.capture import control as capture
from patients.models import Staff, Stream
from patients.models.monitoring import MonitoringSession
from patients.monitoring import control
from patients.privacy.erasure import erase
from tests.patients.stations import TOKEN, converse, online_camera, sha256, upload
from worker.tasks import run_jobs


@pytest.fixture
def camera(patient):
    return online_camera("Ward 1")


def send_traces(session, duration_s, outcome=None, garbled=False, token=TOKEN):
    """12 breaths a minute, from 2 s after Start."""
    time_s = np.arange(2, duration_s, 0.1)
    content = MonitorTraces("signal", time_s, {"curve": np.sin(2 * np.pi * time_s / 5)}).to_bytes()
    heading = Traces(len(content), sha256(content), outcome)
    return upload(session.stream, [heading, content[:99], content[99:][:: -1 if garbled else 1]], token=token)


def go_silent(session, started_s, heard_s):
    now = timezone.now()
    session.set(started_at=now - timedelta(seconds=started_s), heard_at=now - timedelta(seconds=heard_s))


def test_monitoring_and_spirometry_exclude_each_other(camera, session, patient, nurse):
    session.date = timezone.localdate()
    form = {"station": camera.pk, "limit_s": 300, "method": "auto", "submission": uuid.uuid4()}
    address = f"/patients/{patient.pk}/monitoring/station/"
    capture.hold(camera.pk, session.pk)
    assert "in use for spirometry" in nurse.post(address, form).text
    capture.let_go(camera.pk, session.pk)
    assert "needs a video" in nurse.post(address, form | {"method": "neck"}).text
    assert nurse.post(address, form).url == nurse.post(address, form).url
    assert f'<a href="{MonitoringSession.objects.get().get_absolute_url()}">Monitoring of' in nurse.get("/").text
    assert "already monitoring" in nurse.post(address, form | {"submission": uuid.uuid4()}).text
    with pytest.raises(Refusal, match="monitoring"):
        capture.start_trial(camera.pk, session, test="fvc", stage="pre", calibrating=False)
    with pytest.raises(Refusal, match="monitoring"):
        capture.take_over(camera.pk, session)


def test_a_station_reaches_only_its_own_session_and_sends_only_what_was_asked_for(camera, patient):
    session = control.start(patient, camera, limit_s=300)
    online_camera(token="x" * 40)
    assert send_traces(session, 60, token="x" * 40) == "refused"
    assert converse(f"/ws/monitoring/{session.pk}/") == "refused"
    assert send_traces(session, 60, garbled=True) == [Receipt(stored=False)]
    assert upload(session.stream, Frames(0), b"not asked for") == [Resume(0), "cut off"]
    session.refresh_from_db()
    assert not (session.traces or session.recording)


def test_frames_wait_for_room_and_neither_a_repeat_nor_a_late_checkpoint_changes_the_result(camera, patient):
    session = control.start(patient, camera, limit_s=300, keep_frames=True)
    assert send_traces(session, 90, Outcome()) == send_traces(session, 70, Outcome()) == send_traces(session, 30)
    assert upload(session.stream, Frames(10**15)) == ["cut off"]
    assert upload(session.stream, Frames(6), [b"frames", Finish(sha256(b"frames"))]) == [Resume(0), Receipt(True)]
    run_jobs()
    session.refresh_from_db()
    assert (session.recording.read(), session.recording_bytes, session.stream.state) == (b"frames", 6, "stored")
    assert session.results.get().duration_s == pytest.approx(88, abs=0.2)
    erase(patient)
    assert not Stream.objects.exists()


def test_a_station_that_is_cut_off_loses_little_and_nothing_after_stop_is_measured(camera, patient, nurse):
    session = control.start(patient, camera, limit_s=3600)
    send_traces(session, 62)
    go_silent(session, started_s=100, heard_s=30)
    assert "Stop and measure" in nurse.get(session.get_absolute_url()).text
    nurse.post(f"/monitoring/{session.pk}/stop/")
    run_jobs()
    assert "could not be reached" in nurse.get(session.get_absolute_url()).text
    assert camera.status_for() == "ready"

    assert send_traces(session, 500, Outcome()) == [Receipt(stored=True)]
    run_jobs()
    early, whole = session.results.order_by("pk")
    assert early.duration_s == pytest.approx(60, abs=0.2)
    assert whole.duration_s == pytest.approx(MonitoringSession.objects.get().limit_s - 2, abs=0.2)
    assert 98 <= whole.duration_s < 200
    assert whole.rate_per_min == pytest.approx(12, abs=0.1)
    assert whole.started_at - session.started_at == timedelta(seconds=2)
    assert "could not be reached" not in nurse.get(session.get_absolute_url()).text


def test_a_session_that_fell_short_says_by_how_much(camera, patient, nurse):
    send_traces(session := control.start(patient, camera, limit_s=300), 62, Outcome())
    run_jobs()
    assert "gave nothing for 4 min" in nurse.get(session.get_absolute_url()).text


def test_a_session_that_recorded_nothing_says_why(camera, patient, nurse):
    session = control.start(patient, camera, limit_s=60)
    upload(session.stream, Traces(0, sha256(b""), Outcome("Plug it in.", frames=0)))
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
        assert converse(f"/ws/monitoring/{session.pk}/camera/", bad, header=cookie) == ["cut off"]
        assert MonitoringSession.objects.get(pk=session.pk).state == state
