"""The live page's sockets: one to watch a session, and one to send it the browser's own pictures."""

import asyncio
import io
import math
import struct
import time
from typing import Any

import numpy as np
from asgiref.sync import sync_to_async
from channels.db import database_sync_to_async
from django.core.files.base import ContentFile
from django.db import transaction
from django.utils import timezone
from PIL import Image

from breathing.errors import Refusal
from breathing.monitoring import Picture
from breathing.monitoring.limits import BROWSER_MOST_PIXELS
from breathing.monitoring.stretches import LiveReducer
from patients.models.monitoring import MonitoringSession
from patients.monitoring import control
from patients.sockets import StaffSocket

_NEWS_S, _CHECKPOINT_S = 0.5, 10
_LEAST_STEP_S = 1 / 31
_PAGE_CLOSED = 1001
_TIME = struct.Struct("<d")


class WatchSocket(StaffSocket):
    async def watch(self) -> None:
        self._group = control.news_group(self.scope["url_route"]["kwargs"]["pk"])
        while True:
            await self.channel_layer.group_add(self._group, self.channel_name)  # it lapses unless renewed
            await self.send_json(await database_sync_to_async(self._read_state)())
            await asyncio.sleep(1)

    def _read_state(self) -> dict[str, Any]:
        session = MonitoringSession.objects.filter(pk=self.scope["url_route"]["kwargs"]["pk"]).first()
        if session is None:
            raise PermissionError
        was_watched = session.is_watched
        session.set(watched_at=timezone.now())
        if not was_watched:
            control.announce(session)
        if not session.is_heard:
            control.settle(session)
        return {"type": "state", "state": session.state, "elapsed_s": session.elapsed_s, "point": session.point}

    async def relay(self, event: dict[str, Any]) -> None:
        await self.send_json({"type": "news", **event["news"]})

    async def disconnect(self, code: int) -> None:
        await super().disconnect(code)
        if hasattr(self, "_group"):
            await self.channel_layer.group_discard(self._group, self.channel_name)


class CameraSocket(StaffSocket):
    """Each message is the seconds since Start, as a double, then a JPEG. No picture is stored but the snapshot."""

    _reducer: LiveReducer | None = None
    _session: MonitoringSession
    _taken_s = -math.inf

    async def connect(self) -> None:
        self._saving = asyncio.Lock()
        self._reducer = await database_sync_to_async(self._claim)()
        await super().connect()

    async def watch(self) -> None:
        if (reducer := self._reducer) is None:
            raise PermissionError
        saved_s = time.monotonic()
        while await database_sync_to_async(self._goes_on)():
            news = {"live": await sync_to_async(reducer.news, thread_sensitive=False)()}
            await self.channel_layer.group_send(control.news_group(self._session.pk), {"type": "relay", "news": news})
            if time.monotonic() - saved_s > _CHECKPOINT_S:
                await asyncio.shield(self._save())
                saved_s = time.monotonic()
            await asyncio.sleep(_NEWS_S)
        await asyncio.shield(self._save(ending=True))
        await self.close()

    def _claim(self) -> LiveReducer | None:
        """A page that lost its connection carries on from the last checkpoint, in whichever web process."""
        mine = MonitoringSession.objects.filter(
            pk=self.scope["url_route"]["kwargs"]["pk"],
            source=MonitoringSession.Source.BROWSER,
            state__in=MonitoringSession.LIVE,
            operator=self.scope["user"].pk,
        )
        if not mine.update(channel=self.channel_name, heard_at=timezone.now()):
            return None
        self._session = mine.get()
        try:
            return LiveReducer(self._session.method, control.usable_traces(self._session))
        except Refusal:  # there is no checkpoint yet, or it is lost, and the result will say how much is missing
            return LiveReducer(self._session.method)

    def _goes_on(self) -> bool:
        mine = MonitoringSession.objects.filter(pk=self._session.pk, channel=self.channel_name)
        mine.update(heard_at=timezone.now())
        if (session := mine.first()) is None:
            raise PermissionError
        self._session = session
        return session.state == session.State.RECORDING and session.elapsed_s < (session.limit_s or 0)

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None, **kwargs: Any) -> None:
        if self._reducer and bytes_data:
            try:
                await sync_to_async(self._add, thread_sensitive=False)(self._reducer, bytes_data)
            except Refusal as refusal:
                await self._save(ending=True, problem=str(refusal))
                await self.close()

    def _add(self, reducer: LiveReducer, message: bytes) -> None:
        try:
            (time_s,) = _TIME.unpack_from(message)
            if not max(0, self._taken_s + _LEAST_STEP_S) <= time_s <= (self._session.limit_s or 0):
                return
            with Image.open(io.BytesIO(message[_TIME.size :]), formats=["JPEG"]) as image:
                if image.width * image.height > BROWSER_MOST_PIXELS:
                    raise ValueError("too large")
                image.draft("L", image.size)
                pixels = np.asarray(image.convert("L"))
        except (struct.error, OSError, ValueError, Image.DecompressionBombError) as error:
            raise Refusal.of("browser_picture_unreadable") from error
        self._taken_s = time_s
        reducer.add(Picture(time_s, pixels), self._session.point)

    async def _save(self, ending: bool = False, problem: str = "") -> None:
        async with self._saving:
            await database_sync_to_async(self._store, thread_sensitive=False)(ending, problem)

    def _store(self, ending: bool, problem: str) -> None:
        mine = {"channel": self.channel_name}
        if self._reducer and (traces := self._reducer.traces()):
            control.keep_file(self._session, "traces", ContentFile(traces.to_bytes()), **mine)
        if ending:
            self._reducer = None
            with transaction.atomic():
                if session := MonitoringSession.objects.select_for_update().filter(pk=self._session.pk, **mine).first():
                    control.end(session, problem)

    async def disconnect(self, code: int) -> None:
        await super().disconnect(code)
        if self._reducer:
            await self._save(ending=code == _PAGE_CLOSED)
