"""The station's own disk: its token, and each stream until the server has all of it."""

import logging
import os
import secrets
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.monitoring import MonitorTraces
from breathing.monitoring.limits import frame_bytes_per_s
from breathing.protocol import Assignment, MonitoringPlan, Outcome, Plan, TrialPlan
from breathing.protocol.encoding import decode, encode
from breathing.recordings import native

LEAST_FREE_BYTES = 500_000_000
INTERRUPTED = Finding("station_interrupted")
_RESUMED_WITHIN_S = 600  # after longer, somebody else may be in view
_DIED = Finding("station_was_off")
_NO_CAMERA = Finding("station_without_camera")
logger = logging.getLogger(__name__)


@dataclass
class Note:
    """What a stream's JSON file holds."""

    version: Literal[2]
    assignment: Assignment
    position: int
    started_s: float  # by the wall clock
    outcome: Outcome | None = None


class Stream:
    """One camera's part in an acquisition. Its files are named by its id, which only the server links to a patient."""

    def __init__(self, folder: Path, note: Note) -> None:
        self.id = str(uuid.UUID(note.assignment.stream))
        self.assignment, self.position, self.outcome = note.assignment, note.position, note.outcome
        self.is_trial = isinstance(note.assignment.plan, TrialPlan)
        self.note_path, self.traces_path = folder / f"{self.id}.json", folder / f"{self.id}.traces"
        self.frames_path = folder / f"{self.id}{native.SUFFIX if self.is_trial else '.frames'}"
        self.traces = b""  # the latest, which can still be sent if the disk is full
        self.ended = threading.Event()
        if note.outcome:
            self.ended.set()
        self._started_s = note.started_s
        self._origin_s = time.monotonic() - (time.time() - note.started_s)  # on a clock that is never stepped
        self._writing, self._removed = threading.Lock(), False

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._origin_s

    def create(self) -> None:
        self.write_note()
        self.frames_path.touch(mode=0o600)

    def follow(self, wanted: Assignment | None) -> None:
        """It stops if the server no longer names it."""
        if not (wanted and wanted.stream == self.id):
            wanted = replace(self.assignment, stop=True)
        if wanted != self.assignment and not self.ended.is_set():
            self.assignment = wanted
            with _logged_if_the_disk_fails():
                self.write_note()

    def checkpoint(self, traces: bytes) -> None:
        self.traces = traces
        with _logged_if_the_disk_fails():
            self._write(self.traces_path, traces)

    def end(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.ended.set()  # first, so that a result never waits for the disk
        with _logged_if_the_disk_fails():
            self.write_note()

    def write_note(self) -> None:
        with self._writing:
            if not self._removed:
                note = Note(2, self.assignment, self.position, self._started_s, self.outcome)
                self._write(self.note_path, encode(note).encode())

    @staticmethod
    def _write(path: Path, content: bytes) -> None:
        """Whole or not at all, whenever the power fails."""
        part = path.with_name(f"{path.name}.part")
        part.touch(mode=0o600)
        with part.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)

    def recover(self, cameras: int) -> None:
        """Only monitoring carries on after a restart."""
        if not self.frames_path.exists():
            self.frames_path.touch(mode=0o600)
        heard_s = self._started_s
        with suppress(OSError, Refusal):  # the server's last checkpoint then stands
            MonitorTraces.from_bytes(content := self.traces_path.read_bytes())
            self.traces, heard_s = content, self.traces_path.stat().st_mtime
        if self.outcome:
            return
        if not isinstance(self.assignment.plan, MonitoringPlan):
            self.end(Outcome(INTERRUPTED) if self.frames_path.stat().st_size else Outcome(frames=0))
        elif time.time() - heard_s > _RESUMED_WITHIN_S:
            self.end(Outcome(_DIED))
        elif self.position >= cameras:
            self.end(Outcome(_NO_CAMERA))

    def remove(self) -> None:
        """The note goes last, so that nothing is left without one."""
        with self._writing:
            self._removed = True
            for path in sorted(self.note_path.parent.glob(f"{self.id}.*"), key=self.note_path.__eq__):
                path.unlink(missing_ok=True)


class Spool:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder = folder
        self.known: set[str] = set()  # so that no stream is recorded twice

    def token(self) -> str:
        """Made here and never shown. The server keeps its hash, and pairing approves that."""
        path = self.folder / "token"
        if not path.exists() or not path.stat().st_size:
            path.touch(mode=0o600)
            path.write_text(secrets.token_urlsafe(32))
        return path.read_text().strip()

    def add(self, assignment: Assignment, position: int = 0) -> Stream:
        self.known.add(assignment.stream)
        return Stream(self.folder, Note(2, assignment, position, time.time() - assignment.age_s))

    def left_over(self, cameras: int = 1) -> list[Stream]:
        found = []
        for path in sorted(self.folder.glob("*.json")):
            try:
                (stream := Stream(self.folder, decode(Note, path.read_bytes()))).recover(cameras)
            except (OSError, ValueError):
                logger.error("%s is damaged or from a later version, so it is left alone and not sent.", path)
            else:
                found.append(stream)
                self.known.add(stream.id)
        return found

    def shortage(self) -> str:
        free_bytes = shutil.disk_usage(self.folder).free
        if free_bytes >= LEAST_FREE_BYTES:
            return ""
        return Finding("station_disk_low", free_mb=free_bytes // 10**6, least_mb=LEAST_FREE_BYTES // 10**6)

    def shortage_for(self, plan: Plan, camera_kind: str) -> str:
        if not (isinstance(plan, MonitoringPlan) and plan.keep_frames):
            return ""
        needed_bytes = plan.limit_s * frame_bytes_per_s(camera_kind) + LEAST_FREE_BYTES
        if (free_bytes := shutil.disk_usage(self.folder).free) >= needed_bytes:
            return ""
        return Finding("station_disk_too_small", needed_gb=needed_bytes / 1e9, free_gb=free_bytes / 1e9)


@contextmanager
def _logged_if_the_disk_fails() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        logger.error("The station cannot write to its disk (%s). Free some space.", error.strerror)


def disk_problem(error: OSError) -> str:
    return Finding("station_cannot_write", cause=error.strerror)
