"""What every socket that a member of staff opens has in common."""

import asyncio
import time
from abc import ABC, abstractmethod
from typing import Any

from channels.auth import get_user
from channels.generic.websocket import AsyncJsonWebsocketConsumer

_RECHECK_LOGIN_S = 5


class StaffSocket(AsyncJsonWebsocketConsumer, ABC):
    """Open only while its user is logged in. `watch` runs for as long as it is."""

    _watching: asyncio.Task | None = None
    _checked_s = 0.0

    @abstractmethod
    async def watch(self) -> None:
        """Send what the page should know, until cancelled."""

    async def connect(self) -> None:
        if not self.scope["user"].is_authenticated:
            return await self.close()
        await self.accept()
        self._checked_s = time.monotonic()
        self._watching = asyncio.create_task(self._watch_then_close())

    async def _watch_then_close(self) -> None:
        try:
            await self.watch()
        except PermissionError:
            await self.close()
        except Exception:
            await self.close()  # so that the page reconnects, instead of waiting for ever
            raise

    async def pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        await self.check_login()

    async def check_login(self) -> None:
        if time.monotonic() - self._checked_s > _RECHECK_LOGIN_S:
            self._checked_s = time.monotonic()
            session = self.scope["session"]
            if not (await get_user({"session": session.__class__(session.session_key)})).is_authenticated:
                raise PermissionError

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None, **kwargs: Any) -> None:
        """By default a page's messages are ignored, since changes to records come by POST."""

    async def disconnect(self, code: int) -> None:
        if self._watching:
            self._watching.cancel()
