"""Send one stream to the server, resuming wherever the server got to, and delete it once the server has it all."""

import hashlib
import threading
import time
from contextlib import suppress
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection

from breathing.protocol import CHUNK_BYTES, Answer, Closed, Finish, Frames, Outcome, Receipt, Traces
from breathing.protocol.encoding import BadMessage, decode, encode
from worker.station.server import Server
from worker.station.spool import Stream

_RETRY_S, _LONGEST_RETRY_S, _IDLE_S = 1.0, 30, 0.1
_ANSWER_S, _STORED_S = 120, 3600


def start_upload(stream: Stream, server: Server) -> None:
    threading.Thread(target=Upload(stream, server).run, daemon=True).start()


class _NothingLeftError(Exception):
    """The server wants no more of the stream."""


class Upload:
    """It has a socket of its own, so that frames never hold up the live curve.

    Traces go ahead of frames, so that analysis need not wait for a slow link. A trial's frames go as they are
    written. Any others wait for the end, when their size is known.
    """

    def __init__(self, stream: Stream, server: Server) -> None:
        self._stream, self._server = stream, server
        self._told_outcome = False
        self._checkpoint, self._checkpoint_due_s = b"", 0.0

    def run(self) -> None:
        wait_s = _RETRY_S
        try:
            while not self._server.stopping.is_set():
                path = f"streams/{self._stream.id}/"
                with suppress(OSError, WebSocketException, BadMessage), self._server.connect(path) as socket:
                    if self._stream.ended.is_set():  # a server that answers but cannot store it is asked less often
                        wait_s = min(1.5 * wait_s, _LONGEST_RETRY_S)
                    self._send(socket)
                self._server.stopping.wait(wait_s)
        except _NothingLeftError:
            self._stream.ended.wait()
            self._stream.remove()

    def _send(self, socket: ClientConnection) -> None:
        stream, offset_bytes = self._stream, None
        while not self._server.stopping.is_set():
            ended, chunk = stream.ended.is_set(), b""
            if ended and not self._told_outcome:
                self._send_traces(socket, stream.outcome)
            elif not (ended or stream.is_trial) and self._has_a_checkpoint_due():
                self._send_traces(socket, None)  # in case the station never returns
            if ended or stream.is_trial:
                if offset_bytes is None:
                    socket.send(encode(Frames(0 if stream.is_trial else stream.frames_path.stat().st_size)))
                    offset_bytes = _answer(socket).offset_bytes
                with stream.frames_path.open("rb") as file:
                    file.seek(offset_bytes)
                    if chunk := file.read(CHUNK_BYTES):
                        socket.send(chunk)
                        offset_bytes += len(chunk)
                    elif ended:
                        file.seek(0)
                        socket.send(encode(Finish(hashlib.file_digest(file, "sha256").hexdigest())))
                        _answer(socket, _STORED_S)
                        raise _NothingLeftError
            if len(chunk) < CHUNK_BYTES:
                stream.ended.wait(_IDLE_S if stream.is_trial else _RETRY_S)

    def _has_a_checkpoint_due(self) -> bool:
        return self._stream.traces != self._checkpoint and time.monotonic() > self._checkpoint_due_s

    def _send_traces(self, socket: ClientConnection, outcome: Outcome | None) -> None:
        traces = self._stream.traces
        socket.send(encode(Traces(len(traces), hashlib.sha256(traces).hexdigest(), outcome)))
        for first in range(0, len(traces), CHUNK_BYTES):
            socket.send(traces[first : first + CHUNK_BYTES])
        _answer(socket)
        if outcome and outcome.frames == 0:
            raise _NothingLeftError
        self._told_outcome, self._checkpoint = outcome is not None, traces
        self._checkpoint_due_s = time.monotonic() + min(self._stream.elapsed_s / 60, 300)


def _answer(socket: ClientConnection, patience_s: float = _ANSWER_S) -> Any:
    answer = decode(Answer, socket.recv(patience_s))
    if isinstance(answer, Closed):
        raise _NothingLeftError
    if answer == Receipt(stored=False):
        raise ConnectionError("It arrived garbled.")
    return answer
