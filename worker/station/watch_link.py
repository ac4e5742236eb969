"""The station's side of monitoring: ask the server for orders, give it news, and send it each session's files."""

import hashlib
import io
import json
import logging
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection

from patients.monitoring.limits import frame_bytes_per_s
from worker.station.spool import LEAST_FREE_BYTES, NOT_STARTED
from worker.station.watch import Watch

_NEWS_S, _RETRY_S = 0.5, 1.0
_REPLY_S, _STORED_S = 30, 3600
_FRESH_S = 15
_CHUNK_BYTES = 512 * 1024
logger = logging.getLogger(__name__)

Connect = Callable[[str], ClientConnection]
Lend = Callable[[Callable[[], None]], None]  # runs a task on the camera's thread, with the camera closed


class WatchLink:
    def __init__(self, camera: str, folder: Path, connect: Connect, lend: Lend, stopping: threading.Event) -> None:
        self._camera, self._connect, self._lend, self._stopping = camera, connect, lend, stopping
        self._folder = folder / "monitoring"
        self._folder.mkdir(mode=0o700, exist_ok=True)
        self._watch: Watch | None = None
        self._known: set[str] = set()

    def run(self) -> None:
        for watch in Watch.left_over(self._folder):
            self._take(watch)
        while not self._stopping.is_set():
            try:
                with suppress(OSError, WebSocketException), self._connect("monitoring/") as socket:
                    self._converse(socket)
            except Exception:  # without this thread, nobody could stop the night
                logger.exception("The live news of a monitoring session could not be made.")
            self._stopping.wait(_RETRY_S)

    def _converse(self, socket: ClientConnection) -> None:
        watched = False
        while not self._stopping.is_set():
            watch = self._watch
            socket.send(json.dumps(watch.news() if watch and watched and not watch.ended.is_set() else {}))
            answer = json.loads(socket.recv(_REPLY_S))
            watched = answer.get("watched", False)
            self._obey(answer["order"])
            self._stopping.wait(_NEWS_S)

    def _obey(self, order: dict[str, Any] | None) -> None:
        if (watch := self._watch) and not watch.ended.is_set():
            watch.obey(order if order and order["id"] == watch.id else watch.order | {"stop": True})
        if order is None or order["id"] in self._known:
            return
        watch = Watch(self._folder, order)
        watch.obey(order)
        # An order that arrives late could film whoever has come since.
        if problem := NOT_STARTED if order["elapsed_s"] > _FRESH_S else self._shortage(order):
            watch.end(problem)
        self._take(watch)

    def _shortage(self, order: dict[str, Any]) -> str:
        needed_bytes = order["limit_s"] * frame_bytes_per_s(self._camera.partition(":")[0]) + LEAST_FREE_BYTES
        free_bytes = shutil.disk_usage(self._folder).free
        if not order["keep_frames"] or free_bytes >= needed_bytes:
            return ""
        return (
            f"The frames need about {needed_bytes / 1e9:.1f} GB, and the station's disk has {free_bytes / 1e9:.1f} GB "
            "free, so nothing was recorded. Start again without keeping the frames, or free some space."
        )

    def _take(self, watch: Watch) -> None:
        self._known.add(watch.id)
        if not watch.ended.is_set():
            self._watch = watch
            self._lend(partial(watch.run, self._camera, self._stopping))
        threading.Thread(target=self._deliver, args=[watch], daemon=True).start()

    def _deliver(self, watch: Watch) -> None:
        """Checkpoints while it runs, in case the station never returns. Then the traces, and last the frames."""
        sent, due_s = b"", 0.0
        while not watch.ended.wait(_RETRY_S):
            if self._stopping.is_set():
                return
            checkpoint = watch.checkpoint
            if checkpoint != sent and time.monotonic() > due_s and self._send(watch, "traces"):
                sent, due_s = checkpoint, time.monotonic() + min(watch.elapsed_s / 60, 300)
        if not watch.order.get("delivered"):
            if not self._send_until_stored(watch, "traces", watch.order["outcome"]):
                return
            watch.delivered()
        if not watch.frames_path.exists() or self._send_until_stored(watch, "recording"):
            watch.remove()

    def _send_until_stored(self, *what: Any) -> bool:
        wait_s = _RETRY_S
        while not self._send(*what):
            if self._stopping.wait(wait_s):
                return False
            wait_s = min(1.5 * wait_s, 30)
        return True

    def _send(self, watch: Watch, field: str, outcome: dict[str, Any] | None = None) -> bool:
        address = f"monitoring/{watch.id}/{field}/"
        with (
            suppress(OSError, WebSocketException),
            watch.frames_path.open("rb") if field == "recording" else io.BytesIO(watch.checkpoint) as file,
            self._connect(address) as socket,
        ):
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
            socket.send(json.dumps({"bytes": file.seek(0, 2), "sha256": sha256, "outcome": outcome}))
            if (answer := json.loads(socket.recv(_REPLY_S)))["done"]:
                return True
            file.seek(answer["offset"])
            while chunk := file.read(_CHUNK_BYTES):
                socket.send(chunk)
            return json.loads(socket.recv(_STORED_S))["done"]
        return False
