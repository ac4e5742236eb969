"""The server's end of a stream's upload."""

import asyncio
import errno
import hashlib
import json
import os
import shutil
import time
from pathlib import Path
from typing import Any, BinaryIO

from asgiref.sync import sync_to_async
from channels.db import database_sync_to_async
from django.core.exceptions import ObjectDoesNotExist
from django.core.files import File

from breathing import protocol
from breathing.errors import Refusal
from breathing.protocol import Closed, Finish, Frames, Outcome, Receipt, Resume, Traces
from breathing.protocol.encoding import BadMessage
from patients.capture.control import page_group, stop_back
from patients.models import Station, Stream
from patients.stations.purposes import purpose_of
from patients.stations.sockets import StationSocket
from patients.storage.parts import part_path

_RECHECK_S = 2
_BACK_PATIENCE_S = 6
_SPARE_BYTES = 500_000_000
_CANNOT_STORE = "The server cannot store the recording ({}). The station keeps it, and tries again."


class _Part(File):
    """Django's storage moves a file that offers its path, instead of copying it."""

    def temporary_file_path(self) -> str:
        return self.file.name  # type: ignore[union-attr]


def store_frames(stream: Stream, sha256: str) -> bool:
    """True if the station may now delete its copy. A garbled copy here is dropped, so that it is sent afresh."""
    stream.refresh_from_db()
    path = part_path(stream)
    if stream.state == Stream.State.UPLOADING:
        with path.open("r+b") as file:
            os.fsync(file.fileno())
            if hashlib.file_digest(file, "sha256").hexdigest() == sha256:
                purpose_of(stream).keep_frames(stream, _Part(file))
    path.unlink(missing_ok=True)
    return stream.state not in Stream.OPEN


class Receiver(StationSocket):
    """Takes in one stream. Its purpose says what becomes of the traces and the frames."""

    hears = protocol.Request
    stream: Stream | None = None  # once it is no longer open, None
    _frames: BinaryIO | None = None
    _heading: Traces | None = None  # while the traces that it announced are arriving
    _checked_s = 0.0

    async def admits(self) -> bool:
        """Of a stream that does not exist, as after an erasure, any paired station may hear that it is closed."""
        station = await Station.objects.filter(token_hash=self.token_hash).exclude(paired_at=None).afirst()
        found = Stream.objects.select_related("acquisition", "camera__station")
        stream = await found.filter(pk=self.scope["url_route"]["kwargs"]["pk"]).afirst()
        self.stream, self._checked_s = stream if stream and stream.state in Stream.OPEN else None, time.monotonic()
        return bool(station and (stream is None or stream.camera.station == station))

    async def hear(self, message: protocol.Request | bytes) -> None:
        is_due = not isinstance(message, bytes) or time.monotonic() - self._checked_s > _RECHECK_S
        if is_due and not await self.admits():  # it was revoked
            return await self.close()
        if (stream := self.stream) is None:
            self.deaf = True  # but open, or a station that is still sending would not get to read this
            return await self.say(Closed())
        try:
            await self._take(stream, message)
        except (ObjectDoesNotExist, Refusal):  # its patient was erased at that very moment
            await self.close()
        except OSError as error:
            await self.close()
            if session_id := stream.acquisition.session_id:
                problem = _CANNOT_STORE.format(error.strerror)
                event = {"type": "relay", "text": json.dumps({"type": "problem", "problem": problem}), "bytes": None}
                await self.channel_layer.group_send(page_group(stream.camera_id, session_id), event)

    async def _take(self, stream: Stream, message: protocol.Request | bytes) -> None:
        match message:
            case Traces(size_bytes):
                if not 0 <= size_bytes <= protocol.MOST_TRACES_BYTES:
                    raise OSError(errno.EFBIG, "its traces are too large")
                self._heading, self._traces = message, bytearray()
            case bytes() if self._heading:
                self._traces += message
            case Frames(size_bytes):
                await self.say(Resume(await database_sync_to_async(self._open_part)(stream, size_bytes)))
            case bytes() if self._frames:
                await sync_to_async(self._write, thread_sensitive=False)(self._frames, message)
            case Finish(sha256) if self._frames:
                self._close_part()
                await self.say(Receipt(await _in_a_thread(store_frames)(stream, sha256)))
            case _:
                raise BadMessage("It came out of turn.")
        if (heading := self._heading) and len(self._traces) >= heading.size_bytes:
            self._heading, traces, self._traces = None, bytes(self._traces), bytearray()
            if is_whole := hashlib.sha256(traces).hexdigest() == heading.sha256:
                await _wait_for_back(stream, heading.outcome)
                await _in_a_thread(purpose_of(stream).keep_traces)(stream, traces, heading.outcome)
            await self.say(Receipt(is_whole))

    def _open_part(self, stream: Stream, size_bytes: int) -> int:
        """Returns the bytes that it already holds."""
        self._close_part()
        self._most_bytes, path = purpose_of(stream).most_bytes(stream), part_path(stream)
        path.touch(mode=0o600)
        _check_room(path, size_bytes)
        # Written at its own position, not appended, so that a socket that has not yet noticed its end does no harm.
        self._frames = path.open("r+b", buffering=0)
        return self._frames.seek(0, os.SEEK_END)

    def _write(self, file: BinaryIO, chunk: bytes) -> None:
        if file.tell() + len(chunk) > self._most_bytes:
            raise OSError(errno.EFBIG, "it is larger than PFT_MAX_UPLOAD_MB")
        if file.write(chunk) < len(chunk):
            raise OSError(errno.ENOSPC, "its disk is full")

    def _close_part(self) -> None:
        file, self._frames = self._frames, None
        if file:
            file.close()

    async def disconnect(self, code: int) -> None:
        self._close_part()


def _in_a_thread(work: Any) -> Any:
    """Off the shared one, where hashing a night's frames would hold up every other socket."""
    return database_sync_to_async(work, thread_sensitive=False)


def _check_room(path: Path, size_bytes: int) -> None:
    """Storing them can make a second copy, and the clinic's disk must not fill."""
    if size_bytes and shutil.disk_usage(path.parent).free < 2 * size_bytes - path.stat().st_size + _SPARE_BYTES:
        raise OSError(errno.ENOSPC, "its disk is too full")


async def _wait_for_back(stream: Stream, outcome: Outcome | None) -> None:
    """So that a trial is analysed once, with both walls. A back that is later still has it analysed again."""
    deadline_s = time.monotonic() + _BACK_PATIENCE_S
    if outcome and stream.side == "front" and stream.acquisition.rig_id:
        while await database_sync_to_async(stop_back)(stream.acquisition) and time.monotonic() < deadline_s:
            await asyncio.sleep(0.02)
