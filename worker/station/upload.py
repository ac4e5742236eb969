"""Send one capture to the server while it is being written, resuming wherever the server got to."""

import base64
import hashlib
import json
import threading
from collections.abc import Callable
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection

from worker.station.spool import Spooled

_CHUNK_BYTES = 512 * 1024
_RETRY_S, _IDLE_S, _REPLY_S = 1.0, 0.1, 120


def upload(spooled: Spooled, connect: Callable[[str], ClientConnection], stopping: threading.Event) -> None:
    """It has a socket of its own, so that frames never hold up the live curve."""
    while not stopping.is_set():
        try:
            with connect(f"captures/{spooled.id}/") as socket:
                if _send(spooled, socket, stopping):
                    spooled.ended.wait()
                    return spooled.remove()
        except (OSError, WebSocketException):
            pass  # the server is away or cannot take it yet; the capture stays on disk
        stopping.wait(_RETRY_S)


def _reply(socket: ClientConnection) -> dict[str, Any]:
    return json.loads(socket.recv(_REPLY_S))


def _send(spooled: Spooled, socket: ClientConnection, stopping: threading.Event) -> bool:
    """True once the server has the whole recording, or has discarded it."""
    greeting = _reply(socket)
    if greeting["done"]:
        return True
    offset, told = greeting["offset"], False
    while not stopping.is_set():
        if spooled.ended.is_set() and not told:  # ahead of any frames still to go, so that analysis can start
            socket.send(json.dumps({"outcome": spooled.outcome, "traces": base64.b64encode(spooled.traces).decode()}))
            told = True
        with spooled.recording_path.open("rb") as file:
            file.seek(offset)
            if chunk := file.read(_CHUNK_BYTES):
                socket.send(chunk)
                offset += len(chunk)
            elif told:
                file.seek(0)
                socket.send(json.dumps({"sha256": hashlib.file_digest(file, "sha256").hexdigest()}))
                return _reply(socket)["done"]
        if len(chunk) < _CHUNK_BYTES:
            spooled.ended.wait(_IDLE_S)
    return False
