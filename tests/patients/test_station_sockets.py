"""The link and the receiver, with messages that come twice, out of turn, or from the wrong station."""

import asyncio
import uuid
from dataclasses import replace

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from channels.layers import get_channel_layer
from django.utils import timezone

from breathing import protocol
from breathing.errors import Refusal
from breathing.findings import Finding, code_of
from breathing.protocol import Closed, Finish, Frames, Hello, Outcome, Receipt, Resume, Samples, Status, Traces
from breathing.protocol.encoding import encode
from patients import streams
from patients.capture import control
from patients.models import Acquisition, Camera, Station, StoredFile, Stream
from patients.monitoring import control as monitoring
from patients.privacy.erasure import erase
from patients.rigs import setting_up
from patients.storage.parts import part_path
from tests.patients.stations import KIND, TOKEN, Socket, converse, end, online_camera, sha256, upload
from tests.patients.test_capture import camera, other_session  # noqa: F401
from worker.housekeeping import keep_house

LINK = "/ws/station/link/"
HELLO = Hello(protocol.VERSION, "0.2.0", "Desk", 0, "realsense")
ENDED = Traces(0, sha256(b""), Outcome(frames=1))


@pytest.fixture
def stream(camera, session):  # noqa: F811
    return control.start_trial(camera.pk, session, **KIND).front


def test_a_token_opens_only_its_own_stations_sockets(stream, session, client):
    own = f"/ws/station/streams/{stream.pk}/"
    assert converse(own) == []
    online_camera(token="x" * 40)
    closed = [
        (own, ""),
        (own, "x" * 40),
        (f"/ws/station/captures/{stream.pk}/", "x" * 40),
        (f"/ws/station/monitoring/{stream.pk}/traces/", "x" * 40),
        (LINK, ""),
        ("/ws/station/clock/", ""),
        (f"/ws/station/streams/{uuid.uuid4()}/", "y" * 40),
        (f"/ws/sessions/{session.pk}/stations/{stream.camera_id}/", TOKEN),
        (f"/ws/patients/{session.patient_id}/progress/", TOKEN),
    ]
    assert [path for path, token in closed if converse(path, token=token) != "refused"] == []
    assert client.get("/", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 302
    (wanted,) = converse(LINK, HELLO)
    assert (wanted.assignment.stream, wanted.assignment.plan) == (str(stream.pk), protocol.TrialPlan("fvc"))
    assert "ller" not in encode(wanted)
    assert converse(LINK, HELLO, token="x" * 40)[0].assignment is None


@pytest.mark.parametrize(("cause", "code"), [("full", "station_cannot_write"), ("x" * 999, None)])
def test_a_stations_problem_is_stored_as_its_code_unless_it_must_be_cut(stream, cause, code):
    upload(stream, Traces(0, sha256(b""), Outcome(Finding("station_cannot_write", cause=cause), frames=0)))
    stored = Stream.objects.get().problem
    assert stored.startswith(f"The station could not write to its disk ({cause[:4]}")
    assert (code_of(stored), len(stored) == 500) == (code, code is None)


def test_one_code_pairs_both_cameras_of_a_station_and_one_press_revokes_them(transactional_db, nurse):
    async def both():
        async with Socket(LINK) as back, Socket(LINK) as front:
            await back.ask(replace(HELLO, position=1))
            await sync_to_async(nurse.post)("/stations/", {"code": (await front.ask(HELLO)).code, "name": "Room 2"})
            sides = [(await one.ask()).side for one in (front, back)]
            await sync_to_async(nurse.post)(f"/stations/{(await Station.objects.aget()).pk}/revoke/")
            return sides, [type(await one.ask()) for one in (front, back)]

    assert async_to_sync(both)() == (["front", "back"], [protocol.Pair] * 2)
    assert [str(one) for one in Camera.objects.all()] == ["Room 2", "Room 2, back"]


@pytest.mark.parametrize("hello", [{"type": "hello", "protocol": 4, "cameras": []}, replace(HELLO, position=2)])
def test_a_refused_station_is_closed_once_however_much_it_has_sent(transactional_db, hello):
    async def refused():
        async with Socket(LINK) as socket:
            return (await socket.ask(hello, Status(""))).reason, await socket.ask(), await socket.is_silent()

    reason, *rest = async_to_sync(refused)()
    assert ("cannot work together" in reason, rest) == (True, ["cut off", True])
    assert not Station.objects.exists()


def test_a_message_out_of_turn_or_of_the_wrong_shape_closes_the_socket(stream):
    for bad in (Status(""), [], {"type": "hello", "protocol": "3"}, {"type": "hello"}, Frames(0), b"picture"):
        assert converse(LINK, [bad]) == ["cut off"]
    too_large = replace(ENDED, size_bytes=protocol.MOST_TRACES_BYTES + 1)
    for bad in (b"frames", Finish(""), HELLO, {"type": "traces", "size_bytes": 0, "outcome": 7}, too_large):
        assert upload(stream, bad) == ["cut off"]
    assert upload(stream, Frames(0), [b"early", Finish(sha256(b"early"))]) == [Resume(0), Receipt(stored=False)]
    assert Stream.objects.get().state == "recording"


def test_an_upload_resumes_and_may_be_repeated(stream, session):
    assert upload(stream, Frames(0), [b"12345", ENDED], ENDED) == [Resume(0), Receipt(True), Receipt(True)]
    assert upload(stream, Frames(0), [b"6", Finish(sha256(b"654321"))]) == [Resume(5), Receipt(False)]
    assert upload(stream, Frames(0), [b"123456", Finish(sha256(b"123456"))]) == [Resume(0), Receipt(True)]
    assert upload(stream, ENDED) == upload(stream, Frames(0)) == [Closed()]
    assert session.trials.get().recording == Stream.objects.get().recording
    assert (session.trials.get().recording.read(), StoredFile.objects.count()) == (b"123456", 1)
    assert not part_path(stream).exists()


def test_a_server_with_no_room_tells_the_page(stream, session, settings):
    settings.MAX_UPLOAD_BYTES = 10

    async def overfill():
        layer = get_channel_layer()
        await layer.group_add(control.page_group(stream.camera_id, session.pk), page := await layer.new_channel())
        async with Socket(f"/ws/station/streams/{stream.pk}/") as socket:
            await socket.ask(Frames(0))
            return await socket.ask(b"12345678", b"too much"), (await layer.receive(page))["text"]

    answer, told = async_to_sync(overfill)()
    assert (answer, "cannot store the recording" in told) == ("cut off", True)
    assert part_path(stream).read_bytes() == b"12345678"


@pytest.mark.parametrize("event", ["erased", "discarded", "revoked"])
def test_an_upload_under_way_is_deleted_by_erasure_or_discarding_but_kept_by_revoking(stream, session, event):
    end(stream)
    happen = {
        "erased": lambda: erase(session.patient),
        "discarded": lambda: control.discard_trial(stream.acquisition),
        "revoked": lambda: Station.objects.update(paired_at=None),
    }[event]

    async def send():
        async with Socket(f"/ws/station/streams/{stream.pk}/") as socket:
            await socket.ask(Frames(0))
            await socket.ask(b"frames", ENDED)
            await sync_to_async(happen)()
            return await socket.ask(b"more", Finish(sha256(b"framesmore")))

    kept = event == "revoked"
    assert async_to_sync(send)() == ("cut off" if kept else Closed())
    assert upload(stream, Frames(0)) == ("refused" if kept else [Closed()])
    assert (part_path(stream).exists(), StoredFile.objects.exists()) == (kept, False)


def test_live_news_reaches_only_the_session_that_it_is_of(stream, session, other_session):  # noqa: F811
    def samples(stream_id):
        return Samples(str(stream_id), 0, [], "quiet", "", 0.0, False, 0.0)

    def next_patient():
        end(stream)
        control.take_over(stream.camera_id, other_session)
        return control.start_trial(stream.camera_id, other_session, **KIND).pk

    async def relayed():
        layer, heard = get_channel_layer(), []
        await layer.group_add(control.page_group(stream.camera_id, other_session.pk), page := await layer.new_channel())
        async with Socket(LINK) as link:
            await link.ask(HELLO)
            await link.send(b"the first patient", samples(stream.pk))
            await link.is_silent()
            second = await sync_to_async(next_patient)()
            await link.is_silent()
            await link.send(samples(stream.pk), samples(second), b"the second patient")
            while b"the second patient" not in heard:
                event = await asyncio.wait_for(layer.receive(page), 30)
                heard += [event["text"] or event["bytes"]] if event["type"] == "relay" else []
        return heard, [encode(samples(second)), b"the second patient"]

    heard, expected = async_to_sync(relayed)()
    assert heard == expected


def test_a_camera_serves_one_purpose_at_a_time(camera, session, patient, monkeypatch):  # noqa: F811
    pair = [camera, online_camera("Behind", "x" * 40)]
    asks = {
        "trial": lambda: control.start_trial(camera.pk, session, **KIND),
        "monitoring": lambda: monitoring.start(patient, camera, limit_s=60),
        "photograph": lambda: setting_up.photos_from(pair),
    }
    begins = asks | {"photograph": lambda: streams.begin(Acquisition.Purpose.PHOTOGRAPH, camera)}
    for first, begin in begins.items():
        begin()
        for second in asks.keys() - {first}:
            with pytest.raises(Refusal, match=r"busy|in use|monitoring"):
                asks[second]()
        end(Stream.objects.get(state="recording"), frames=0)
        control.let_go(camera.pk, session.pk)
        assert Camera.objects.get(pk=camera.pk).status_for() is Camera.Status.READY

    Acquisition.objects.update(created_at=timezone.now() - timezone.timedelta(hours=2))
    keep_house()
    monkeypatch.setattr(protocol.PhotographPlan, "LATE_S", 0)
    with pytest.raises(Refusal, match="Room 1 sent no picture"):
        asks["photograph"]()
    assert sorted(Acquisition.objects.values_list("purpose", flat=True)) == ["monitoring", "trial"]
