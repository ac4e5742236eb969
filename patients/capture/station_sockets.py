"""The sockets that a station opens. Its token opens these and nothing else."""

import asyncio
import base64
import errno
import json
import secrets
import time
from collections.abc import Callable
from typing import Any, BinaryIO

from asgiref.sync import sync_to_async
from channels.db import database_sync_to_async
from channels.generic.websocket import AsyncWebsocketConsumer
from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from patients.capture import control, receiving
from patients.capture.protocol import PROTOCOL
from patients.models import Capture, Station
from patients.models.station import hash_of

_CODE_LETTERS = "ABCDEFGHJKMNPQRSTUVWXYZ23456789"  # none that is easily misread
_MOST_UNPAIRED = 20
_REFRESH_S = 2
_BACK_PATIENCE_S = 6


def token_hash_in(scope: dict[str, Any]) -> str | None:
    scheme, _, token = dict(scope["headers"]).get(b"authorization", b"").decode("latin-1").partition(" ")
    return hash_of(token) if scheme == "Bearer" and len(token) >= 32 else None


def paired_station(scope: dict[str, Any]) -> QuerySet[Station]:
    return Station.objects.filter(token_hash=token_hash_in(scope) or "").exclude(paired_at=None)


async def clock_socket(scope: dict[str, Any], receive: Callable, send: Callable) -> None:
    """Answers each message with the time. It is no consumer, since those wait for the database's thread each time."""
    await receive()
    if not token_hash_in(scope):
        return await send({"type": "websocket.close"})
    await send({"type": "websocket.accept"})
    while (await receive())["type"] == "websocket.receive":
        await send({"type": "websocket.send", "text": repr(time.time())})


class StationSocket(AsyncWebsocketConsumer):
    """Gives the station its orders, and passes its pictures and samples to the one session that it serves."""

    _station_id: int | None = None
    _session_id: int | None = None
    _orders: dict[str, Any] | None = None
    _problem: str | None = None
    _refreshed_s = 0.0
    _photo_for: str | None = None

    async def connect(self) -> None:
        await (self.accept() if token_hash_in(self.scope) else self.close())

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        message = json.loads(text_data) if text_data else {"type": "picture"}
        if message["type"] == "hello" and self._station_id is None:
            await self._greet(message)
        elif self._station_id is None:
            await self.close()
        elif message["type"] == "photo":
            if message["reply_to"] == self._photo_for:
                await self.channel_layer.send(self._photo_for, message)
        elif message["type"] == "status":
            problem = str(message["problem"])[:500]
            if problem != self._problem or time.monotonic() - self._refreshed_s > _REFRESH_S:
                self._problem = problem
                await self.refresh()
        elif self._session_id and self._may_pass(message):
            event = {"type": "relay", "text": text_data, "bytes": bytes_data}
            await self.channel_layer.group_send(control.page_group(self._station_id, self._session_id), event)

    def _may_pass(self, message: dict[str, Any]) -> bool:
        capture = (self._orders or {}).get("capture") or {}
        return (
            message["capture"] == capture.get("id")
            if message["type"] == "samples"
            else message["type"] in ("picture", "hints")
        )

    async def _greet(self, hello: dict[str, Any]) -> None:
        if reason := await database_sync_to_async(self._register)(hello):
            await self.send(json.dumps({"type": "refused", "reason": reason}))
            return await self.close()
        await self.refresh()

    def _register(self, hello: dict[str, Any]) -> str:
        if hello.get("protocol") != PROTOCOL:
            return "This station and the server are versions that cannot work together. Install the same on both."
        if hello["camera"] == "simulated" and not settings.DEMO:
            return "The simulated camera works only with the demo clinic. Choose a real camera."
        token_hash = token_hash_in(self.scope) or ""
        waiting = Station.objects.filter(paired_at=None, captures=None).exclude(token_hash=token_hash)
        for gone in [station for station in waiting if not station.online]:
            gone.delete()
        if len(waiting.all()) >= _MOST_UNPAIRED and not Station.objects.filter(token_hash=token_hash).exists():
            return "Too many stations are waiting to be paired. Pair or stop some of them, and try again."
        about: dict[str, Any] = {"camera": str(hello["camera"])[:20], "software_version": str(hello["version"])[:40]}
        about |= {"channel": self.channel_name, "seen_at": timezone.now(), "code": ""}
        about["front_token_hash"] = hash_of(str(hello["front_token"])) if hello.get("front_token") else ""
        first_time = about | {"name": str(hello["name"])[:60]}
        self._station_id = Station.objects.update_or_create(about, first_time, token_hash=token_hash)[0].pk
        return ""

    async def refresh(self, event: object = None) -> None:
        self._refreshed_s = time.monotonic()
        # Every time, because membership lapses after a day and a station stays connected for longer.
        await self.channel_layer.group_add(control.station_group(self._station_id or 0), self.channel_name)
        self._session_id, orders = await database_sync_to_async(self._read_orders)()
        if orders is None:
            return await self.close()
        if orders != self._orders:
            self._orders = orders
            await self.send(json.dumps(orders))
        if self._session_id:
            await self.channel_layer.group_send(
                control.page_group(self._station_id or 0, self._session_id), {"type": "refresh"}
            )

    def _read_orders(self) -> tuple[int | None, dict[str, Any] | None]:
        mine = Station.objects.filter(pk=self._station_id or 0, channel=self.channel_name)
        mine.update(seen_at=timezone.now(), problem=self._problem or "")
        code = "".join(secrets.choice(_CODE_LETTERS) for _ in range(6))
        mine.filter(paired_at=None, code="", front_token_hash="").update(code=code)
        if (station := mine.first()) is None:  # it has connected again
            return None, None
        if station.front_token_hash and (first := station.first_camera()) and first.paired_at != station.paired_at:
            mine.update(paired_at=first.paired_at, name=f"{first.name[:45]}, back")
            station.refresh_from_db()
        if station.paired_at is None:
            return None, {"type": "pair", "code": station.code}
        return station.serving(), control.orders_for(station)

    async def photograph(self, event: dict[str, Any]) -> None:
        self._photo_for = event["reply_to"]
        await self.send(json.dumps(event))

    async def resend(self, event: object) -> None:
        await self.refresh()
        await self.send(json.dumps({"type": "resend"}))

    async def disconnect(self, code: int) -> None:
        if self._station_id:
            await self.channel_layer.group_discard(control.station_group(self._station_id), self.channel_name)
            await Station.objects.filter(pk=self._station_id, channel=self.channel_name).aupdate(channel="", code="")


class UploadSocket(AsyncWebsocketConsumer):
    """Appends one capture's bytes to what has already arrived."""

    _file: BinaryIO | None = None
    _checked_s = 0.0

    def _captures(self) -> Any:
        return Capture.objects.filter(
            station__in=paired_station(self.scope), pk=self.scope["url_route"]["kwargs"]["pk"]
        )

    async def connect(self) -> None:
        self._capture = await self._captures().afirst()
        others = Capture.objects.filter(pk=self.scope["url_route"]["kwargs"]["pk"])
        if self._capture is None and (await others.aexists() or not await paired_station(self.scope).aexists()):
            return await self.close()
        await self.accept()
        if self._capture is None or self._capture.state not in Capture.OPEN:
            return await self.send(json.dumps({"done": True}))  # so the station deletes it, as for an erased patient
        path = receiving.part_path(self._capture)
        path.touch(mode=0o600)
        # Written at its own position, not appended, so that a socket that has not yet noticed its end does no harm.
        self._file = path.open("r+b", buffering=0)
        await self.send(json.dumps({"done": False, "offset": self._file.seek(0, 2)}))

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        if self._file is None:
            return
        if text_data or time.monotonic() - self._checked_s > _REFRESH_S:
            self._checked_s = time.monotonic()
            if not await self._captures().exclude(state=Capture.State.DISCARDED).aexists():  # or revoked
                return await self._end()
        try:
            if bytes_data:
                await sync_to_async(self._write, thread_sensitive=False)(self._file, bytes_data)
            else:
                await self._hear(json.loads(text_data or ""))
        except OSError as error:
            problem = (
                f"The server cannot store the recording ({error.strerror}). The station keeps it, and tries again."
            )
            await self._end()
            event = {"type": "relay", "text": json.dumps({"type": "problem", "problem": problem}), "bytes": None}
            await self.channel_layer.group_send(
                control.page_group(self._capture.station_id, self._capture.session_id), event
            )

    @staticmethod
    def _write(file: BinaryIO, chunk: bytes) -> None:
        if file.tell() + len(chunk) > settings.MAX_UPLOAD_BYTES:
            raise OSError(errno.EFBIG, "it is larger than PFT_MAX_UPLOAD_MB")
        if file.write(chunk) < len(chunk):
            raise OSError(errno.ENOSPC, "its disk is full")

    async def _hear(self, message: dict[str, Any]) -> None:
        if "outcome" in message:
            await self._wait_for_back()
            traces = base64.b64decode(message["traces"])
            await database_sync_to_async(receiving.note_outcome)(self._capture, message["outcome"], traces)
            await self.channel_layer.group_send(control.station_group(self._capture.station_id), {"type": "refresh"})
        else:
            # Off the shared thread, where hashing a recording would hold up every other socket.
            done = await database_sync_to_async(receiving.store, thread_sensitive=False)(
                self._capture, message["sha256"]
            )
            await self.send(json.dumps({"done": done}))

    async def _wait_for_back(self) -> None:
        """So that the trial is analysed once, with both walls. A back that is later still has it analysed again."""
        deadline = time.monotonic() + _BACK_PATIENCE_S
        while self._capture.rig_id and await database_sync_to_async(control.stop_back)(self._capture):
            if time.monotonic() > deadline:
                return
            await asyncio.sleep(0.02)

    async def _end(self) -> None:
        await self.disconnect(0)
        await self.close()

    async def disconnect(self, code: int) -> None:
        file, self._file = self._file, None
        if file:
            file.close()
