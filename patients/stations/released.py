"""Protocol 2, which the station program of version 0.1.0 speaks. These sockets translate it, and decide nothing."""

import base64
import hashlib
import json
from abc import abstractmethod
from contextlib import suppress
from typing import Any

from channels.db import database_sync_to_async
from django.core.exceptions import ObjectDoesNotExist
from django.core.files.base import ContentFile
from django.db import transaction
from django.urls import path

from breathing import protocol
from breathing.protocol import Assignment, Breathing, Closed, Finish, Frames, Hello, Outcome, Receipt, Resume, Traces
from breathing.protocol.encoding import BadMessage, convert, decode
from patients.models import Camera, Stream
from patients.models.station import hash_of
from patients.monitoring.control import news_group
from patients.stations.link import Link
from patients.stations.purposes import assignment_for, purpose_of
from patients.stations.receiver import Receiver
from patients.stations.sockets import StationSocket, token_hash_in

_VERSION = 2


class _Released(StationSocket):
    async def hear_text(self, text: str) -> None:
        try:
            await self.translate(decode(dict, text))
        except (KeyError, TypeError, ValueError) as error:
            raise BadMessage("It is not of protocol 2.") from error

    @abstractmethod
    async def translate(self, old: dict[str, Any]) -> None:
        """Act on a message of protocol 2."""

    async def tell(self, **old: Any) -> None:
        await self.send(json.dumps(old))

    async def find_camera(self) -> Camera | None:
        """A second camera has a token of its own, which stands for its station's."""
        paired, own = Camera.objects.paired(), token_hash_in(self.scope)
        camera = await paired.filter(station__token_hash=own, position=0).afirst()
        if camera := camera or await paired.filter(released_token_hash=own).afirst():
            self.token_hash = camera.station.token_hash
        return camera


class _Link(_Released, Link):
    _photographed = ""

    async def translate(self, old: dict[str, Any]) -> None:
        if old["type"] == "hello":
            if front_token := old.get("front_token"):
                self.token_hash = hash_of(str(front_token))
            version = protocol.VERSION if old.get("protocol") == _VERSION else 0
            software_version, name, kind = (str(old.get(key, "")) for key in ("version", "name", "camera"))
            await self.hear(Hello(version, software_version, name, int(bool(front_token)), kind))
        elif old["type"] == "photo":
            if old["reply_to"] == self._photographed:
                await database_sync_to_async(self._keep_photograph)(old)
        else:
            await self.hear(convert(protocol.FromCamera, old | {"stream": old.get("capture")}))

    @transaction.atomic
    def register(self, hello: Hello) -> str:
        reason = super().register(hello)
        if hello.position:
            Camera.objects.filter(pk=self.camera_id).update(released_token_hash=token_hash_in(self.scope))
        return reason

    def _keep_photograph(self, old: dict[str, Any]) -> None:
        with suppress(ObjectDoesNotExist):  # set-up has stopped waiting
            stream, photo = Stream.objects.get(pk=self._photographed), base64.b64decode(old.get("photo", ""))
            purpose_of(stream).keep_traces(stream, b"", Outcome(str(old.get("problem", "")), int(bool(photo))))
            purpose_of(stream).keep_frames(stream, ContentFile(photo))

    async def say(self, message: Any) -> None:
        if not isinstance(message, protocol.Wanted):
            return await super().say(message)
        capture, watched = None, message.watched
        match message.assignment:
            case Assignment(stream, protocol.TrialPlan() as plan, stop, age_s):
                capture = {"id": stream, "stop": stop, "fresh": age_s < plan.LATE_S, "cue": vars(plan)}
            case Assignment(stream, protocol.PhotographPlan()) if stream != self._photographed:
                self._photographed = stream
                await self.tell(type="photograph", reply_to=stream)
            case Assignment(_, protocol.MonitoringPlan()):  # which it asks for on another socket
                watched = False
        about = {name: getattr(message, name) for name in ("side", "seat", "background")}
        await self.tell(type="orders", capture=capture, watched=watched, **about)


class _MonitoringPoll(_Released):
    """Answers each piece of news with the monitoring that is wanted, if any."""

    async def hear(self, message: Any) -> None:
        raise BadMessage("It takes only text.")

    async def translate(self, old: dict[str, Any]) -> None:
        monitored = Stream.objects.filter(state__in=Stream.LIVE).exclude(acquisition__monitoring=None)
        camera = await self.find_camera()
        stream = await monitored.filter(camera=camera).select_related("acquisition__monitoring").afirst()
        if not (stream and (session := stream.acquisition.monitoring)):
            return await self.tell(order=None)
        wanted = await database_sync_to_async(assignment_for)(stream)
        if old.get("id") == wanted.stream:
            news = convert(Breathing, old | {"type": "breathing", "stream": wanted.stream})
            await self.channel_layer.group_send(news_group(session.pk), {"type": "relay", "news": vars(news)})
        order = {"id": wanted.stream, "stop": wanted.stop, "elapsed_s": wanted.age_s, **vars(wanted.plan)}
        await self.tell(order=order, watched=session.is_watched)


class _Upload(_Released, Receiver):
    async def admits(self) -> bool:
        await self.find_camera()
        return await super().admits()

    async def say(self, message: Any) -> None:
        if isinstance(message, Resume):
            await self.tell(done=False, offset=message.offset_bytes)
        else:
            await self.tell(done=message in (Closed(), Receipt(stored=True)))


class _CaptureUpload(_Upload):
    """It is greeted with the offset, sends its traces within a message, and expects no answer to those."""

    _is_finishing = False

    async def accept(self, *arguments: Any) -> None:
        await super().accept(*arguments)
        await self.hear(Frames(0))

    async def translate(self, old: dict[str, Any]) -> None:
        self._is_finishing = "outcome" not in old
        if self._is_finishing:
            return await self.hear(Finish(str(old["sha256"])))
        traces = base64.b64decode(old["traces"])
        await self.hear(Traces(len(traces), hashlib.sha256(traces).hexdigest(), convert(Outcome, old["outcome"])))
        if traces and self.stream:
            await self.hear(traces)

    async def say(self, message: Any) -> None:
        if self._is_finishing or not isinstance(message, Receipt):
            await super().say(message)


class _MonitoringUpload(_Upload):
    """It sends one file: a heading, then the bytes from the offset that it is given."""

    _finish: Finish | None = None  # until all of the frames have come

    async def translate(self, old: dict[str, Any]) -> None:
        self._left_bytes, sha256 = int(old["bytes"]), str(old["sha256"])
        if self.scope["url_route"]["kwargs"]["field"] == "recording":
            self._finish = Finish(sha256)
            return await self.hear(Frames(self._left_bytes))
        if self.stream:
            await self.say(Resume(0))
        await self.hear(Traces(self._left_bytes, sha256, convert(Outcome | None, old.get("outcome"))))

    async def say(self, message: Any) -> None:
        self._left_bytes -= message.offset_bytes if isinstance(message, Resume) else 0
        await super().say(message)

    async def hear(self, message: Any) -> None:
        await super().hear(message)
        if self._finish and not self.deaf:
            self._left_bytes -= len(message) if isinstance(message, bytes) else 0
            if self._left_bytes <= 0:
                finish, self._finish = self._finish, None
                await super().hear(finish)


socket_urlpatterns = [
    path("ws/station/", _Link.as_asgi()),
    path("ws/station/captures/<uuid:pk>/", _CaptureUpload.as_asgi()),
    path("ws/station/monitoring/", _MonitoringPoll.as_asgi()),
    path("ws/station/monitoring/<uuid:pk>/<slug:field>/", _MonitoringUpload.as_asgi()),
]
