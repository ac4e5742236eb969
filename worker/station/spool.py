"""The station's own disk: its token, and each capture until the server has all of it."""

import json
import secrets
import shutil
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from breathing.recordings import native

LEAST_FREE_BYTES = 500_000_000
NOT_STARTED = "The station was not reachable when Start was pressed, so nothing was recorded. Start again."
INTERRUPTED = "The station stopped during the capture. The frames written until then were kept."


class Spooled:
    """One capture's files. They are named by its id, which the server chose and alone can link to a patient."""

    def __init__(self, folder: Path, capture_id: str) -> None:
        self.id = str(uuid.UUID(capture_id))
        self.recording_path = folder / f"{self.id}{native.SUFFIX}"
        self._outcome_path = folder / f"{self.id}.json"
        self.outcome: dict[str, Any] = {}
        self.traces = b""  # not written down: the worker can make them again from the frames
        self.ended = threading.Event()

    def end(self, outcome: dict[str, Any], traces: bytes = b"") -> None:
        self.outcome, self.traces = outcome, traces
        with suppress(OSError):  # on a full disk, it is still sent from memory
            self._outcome_path.write_text(json.dumps({"version": 1, **outcome}))
        self.ended.set()

    def recover(self) -> None:
        try:
            self.outcome = json.loads(self._outcome_path.read_text())
        except (OSError, ValueError):
            self.outcome = {"problem": INTERRUPTED}
        self.ended.set()

    def remove(self) -> None:
        self.recording_path.unlink(missing_ok=True)
        self._outcome_path.unlink(missing_ok=True)


class Spool:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder = folder

    def token(self) -> str:
        """Made here and never shown. The server keeps its hash, and pairing approves that."""
        path = self.folder / "token"
        if not path.exists() or not path.stat().st_size:
            path.touch(mode=0o600)
            path.write_text(secrets.token_urlsafe(32))
        return path.read_text().strip()

    def left_over(self) -> list[Spooled]:
        found = []
        for path in self.folder.glob(f"*{native.SUFFIX}"):
            with suppress(ValueError):  # not ours
                found.append(Spooled(self.folder, path.stem))
                found[-1].recover()
        return found

    def shortage(self) -> str:
        free_bytes = shutil.disk_usage(self.folder).free
        if free_bytes >= LEAST_FREE_BYTES:
            return ""
        return (
            f"The station's disk has only {free_bytes // 10**6} MB free. Free at least {LEAST_FREE_BYTES // 10**6} MB."
        )
