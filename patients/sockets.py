"""What every socket that a member of staff opens has in common."""

import asyncio
from abc import ABC, abstractmethod
from typing import Any

from channels.generic.websocket import AsyncJsonWebsocketConsumer


class StaffSocket(AsyncJsonWebsocketConsumer, ABC):
    """`watch` runs for as long as it is open. `patients.staff.gate` decides who may open it."""

    _watching: asyncio.Task | None = None

    @abstractmethod
    async def watch(self) -> None:
        """Send what the page should know, until cancelled."""

    async def __call__(self, *arguments: Any) -> None:
        try:
            await super().__call__(*arguments)
        finally:  # Channels calls no `disconnect` after a handler fails, and the task would run for ever
            self._stop_watching()

    async def connect(self) -> None:
        await self.accept()
        self._watching = asyncio.create_task(self._watch_then_close())

    async def _watch_then_close(self) -> None:
        try:
            await self.watch()
        except PermissionError:
            await self.close()
        except Exception:
            await self.close()  # so that the page reconnects, instead of waiting for ever
            raise

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None, **kwargs: Any) -> None:
        """By default a page's messages are ignored, since changes to records come by POST."""

    async def disconnect(self, code: int) -> None:
        self._stop_watching()

    def _stop_watching(self) -> None:
        if self._watching:
            self._watching.cancel()
