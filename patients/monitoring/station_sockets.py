"""The two sockets that a station opens for monitoring. It is told nothing of who the patient is."""

import hashlib
import json
import shutil
import time
from typing import Any, BinaryIO

from asgiref.sync import sync_to_async
from channels.db import database_sync_to_async
from channels.generic.websocket import AsyncJsonWebsocketConsumer
from django.core.files import File
from django.db.models import QuerySet
from django.utils import timezone

from patients.capture.station_sockets import paired_station, token_hash_in
from patients.models.monitoring import MonitoringSession
from patients.monitoring import control
from patients.monitoring.limits import MOST_BYTES
from patients.storage.parts import monitoring_part_path

_HEARD_EVERY_S = 2
_SPARE_BYTES = 500_000_000


def _sessions_of(scope: dict[str, Any]) -> QuerySet[MonitoringSession]:
    return MonitoringSession.objects.filter(station__in=paired_station(scope))


class OrdersSocket(AsyncJsonWebsocketConsumer):
    """Answers each piece of news with the session that the station should be recording, if any."""

    _heard_s = 0.0

    async def connect(self) -> None:
        await (self.accept() if token_hash_in(self.scope) else self.close())

    async def receive_json(self, content: dict[str, Any], **kwargs: Any) -> None:
        live = _sessions_of(self.scope).filter(state__in=MonitoringSession.LIVE)
        if (session := await live.afirst()) is None:
            return await self.send_json({"order": None})
        if time.monotonic() - self._heard_s > _HEARD_EVERY_S:
            self._heard_s = time.monotonic()
            await live.aupdate(heard_at=timezone.now())
        if content.get("id") == str(session.submission):
            news = {key: content.get(key) for key in ("live", "picture", "problem", "simulated")}
            await self.channel_layer.group_send(control.news_group(session.pk), {"type": "relay", "news": news})
        order = {name: getattr(session, name) for name in ("method", "point", "limit_s", "keep_frames", "elapsed_s")}
        order |= {"id": str(session.submission), "stop": session.state == session.State.STOPPING}
        await self.send_json({"order": order, "watched": session.is_watched})


class FileSocket(AsyncJsonWebsocketConsumer):
    """Takes a session's traces or frames: a heading, then the bytes from wherever an earlier try got to."""

    _file: BinaryIO | None = None

    async def connect(self) -> None:
        route = self.scope["url_route"]["kwargs"]
        self._field = route["field"]
        self._mine = _sessions_of(self.scope).filter(submission=route["submission"])
        paired = paired_station(self.scope)
        others = MonitoringSession.objects.filter(submission=route["submission"]).exclude(station__in=paired)
        allowed = self._field in MOST_BYTES and await paired.aexists() and not await others.aexists()
        await (self.accept() if allowed else self.close())

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None, **kwargs: Any) -> None:
        try:
            if text_data and self._file is None:
                await self._begin(json.loads(text_data))
            elif bytes_data and self._file:
                await sync_to_async(self._file.write, thread_sensitive=False)(bytes_data)
            if self._file and self._file.tell() >= self._bytes:
                # Off the shared thread, where hashing a night's frames would hold up every other socket.
                done = await database_sync_to_async(self._store, thread_sensitive=False)(self._file)
                await self.send_json({"done": done})
                await self.disconnect(0)
        except OSError:  # the station keeps the file, and tries again
            await self.disconnect(0)
            await self.close()

    async def _begin(self, heading: dict[str, Any]) -> None:
        self._heading, self._bytes = heading, int(heading["bytes"])
        session = await self._mine.afirst()
        unwanted = self._bytes > MOST_BYTES[self._field]
        if session is None or unwanted or (self._field == "recording" and not session.keep_frames):
            return await self.send_json({"done": True})  # so that the station deletes it, as for an erased patient
        self._path = monitoring_part_path(session, self._field)
        self._path.touch(mode=0o600)
        if self._field == "traces":  # each checkpoint is a new file
            self._path.write_bytes(b"")
        elif shutil.disk_usage(self._path.parent).free < 2 * self._bytes - self._path.stat().st_size + _SPARE_BYTES:
            return await self.close()  # storing them makes a second copy, and the clinic's disk must not fill
        self._file = self._path.open("r+b")
        await self.send_json({"done": False, "offset": self._file.seek(0, 2)})

    def _store(self, file: BinaryIO) -> bool:
        """A garbled copy is dropped, so that it is sent afresh."""
        file.seek(0)
        whole = hashlib.file_digest(file, "sha256").hexdigest() == self._heading["sha256"]  # type: ignore[call-overload]
        session = self._mine.first()
        if whole and session and self._bytes:
            control.keep_file(session, self._field, File(file))
        file.close()
        self._path.unlink(missing_ok=True)
        if whole and session and (outcome := self._heading.get("outcome")):
            control.end(session, str(outcome["problem"]))
        return whole

    async def disconnect(self, code: int) -> None:
        file, self._file = self._file, None
        if file:
            file.close()
