"""What the sockets that a station opens have in common, and the one that tells it the time."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from channels.generic.websocket import AsyncWebsocketConsumer

from breathing.protocol.encoding import BadMessage, decode, encode
from patients.models.station import hash_of


def token_hash_in(scope: dict[str, Any]) -> str:
    """Empty if there is no token."""
    scheme, _, token = dict(scope["headers"]).get(b"authorization", b"").decode("latin-1").partition(" ")
    return hash_of(token) if scheme == "Bearer" and len(token) >= 32 else ""


async def clock_socket(scope: dict[str, Any], receive: Callable, send: Callable) -> None:
    """Answers each message with the time. It is no consumer, since those wait for the database's thread each time."""
    await receive()
    if not token_hash_in(scope):
        return await send({"type": "websocket.close"})
    await send({"type": "websocket.accept"})
    while (await receive())["type"] == "websocket.receive":
        await send({"type": "websocket.send", "text": repr(time.time())})


class StationSocket(AsyncWebsocketConsumer, ABC):
    """It is closed by any message that is not of the protocol."""

    hears: Any  # the union of the messages that it takes
    token_hash = ""
    deaf = False  # to messages that were already on their way

    async def connect(self) -> None:
        self.token_hash = token_hash_in(self.scope)
        await (self.accept() if self.token_hash and await self.admits() else self.close())

    async def admits(self) -> bool:
        return True

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        if not self.deaf:
            try:
                await (self.hear(bytes_data) if text_data is None else self.hear_text(text_data))
            except BadMessage:
                await self.close()

    async def hear_text(self, text: str) -> None:
        await self.hear(decode(self.hears, text))

    @abstractmethod
    async def hear(self, message: Any) -> None:
        """Act on one of `hears`, or on bytes."""

    async def say(self, message: Any) -> None:
        await self.send(encode(message))

    async def close(self, *arguments: Any) -> None:
        self.deaf = True
        await super().close(*arguments)
