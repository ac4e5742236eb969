"""One monitoring session on the station. It needs no server, and carries on from its disk after a restart."""

import base64
import json
import logging
import os
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from breathing.errors import Refusal
from breathing.monitoring import MonitorTraces
from patients.monitoring.following import Follower
from worker.station.watch_frames import FrameKeeper, open_watched, preview_of

_VERSION = 1
_RETRY_S = 2
_FIRST_FRAME_S = 15
_RESUMED_WITHIN_S = 600  # after longer, somebody else may be in view
_DIED = "The station was off for over 10 minutes, so the session ended early. What came before that was kept."
_RESTARTED = "The station restarted, so only the frames before that were kept. The measurement carried on."
_BROKEN = "The station could not follow the breathing. What came before that was kept. Start a new session."
logger = logging.getLogger(__name__)


class Watch:
    """Its files are named by the session's id, which only the server can link to a patient."""

    def __init__(self, folder: Path, order: dict[str, Any]) -> None:
        self.id, self.order = str(uuid.UUID(order["id"])), order
        self.order_path, self.traces_path, self.frames_path = (
            folder / f"{self.id}.{suffix}" for suffix in ("json", "traces", "frames")
        )
        self.ended = threading.Event()
        self.checkpoint = b""  # the latest traces, which can still be sent if the disk is full
        self._noting = threading.Lock()
        self._problem = ""
        self._latest: tuple[Any, Any] | None = None
        self._follower = Follower(order["method"])
        # The wall clock places the start after a restart. From there a clock that is never stepped takes over.
        order.setdefault("started_s", time.time() - order["elapsed_s"])
        self._origin_s = time.monotonic() - (time.time() - order["started_s"])

    @classmethod
    def left_over(cls, folder: Path) -> list[Self]:
        found = []
        for path in folder.glob("*.json"):
            with suppress(OSError, ValueError, KeyError):  # not ours
                watch = cls(folder, json.loads(path.read_text()))
                watch._recover()
                found.append(watch)
        return found

    def _recover(self) -> None:
        earlier = None
        with suppress(OSError, Refusal):  # the server's last checkpoint then stands
            earlier = MonitorTraces.from_bytes(content := self.traces_path.read_bytes())
            self.checkpoint = content
        if "outcome" in self.order:
            return self.ended.set()
        if time.time() - (self.traces_path if earlier else self.order_path).stat().st_mtime > _RESUMED_WITHIN_S:
            self.end(_DIED)
        self._follower = Follower(self.order["method"], earlier)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._origin_s

    def obey(self, order: dict[str, Any]) -> None:
        changes = {name: order[name] for name in ("point", "limit_s", "stop") if order[name] != self.order[name]}
        if changes or not self.order_path.exists():
            self.order |= changes
            self._note()

    def news(self) -> dict[str, Any]:
        news = {"id": self.id, "problem": self._problem, "live": self._follower.news()}
        if latest := self._latest:
            frame, source = latest
            news["picture"] = base64.b64encode(preview_of(frame, source.intrinsics)).decode()
            news["simulated"] = source.simulated
        return news

    def run(self, camera: str, stopping: threading.Event) -> None:
        """Until it is over, or the station is stopping. In that case it stays open, for the next start."""
        done = threading.Event()
        saver = threading.Thread(target=self._save_regularly, args=[done], daemon=True)
        saver.start()
        keeper = FrameKeeper(self.frames_path)
        if self.frames_path.exists():
            keeper.problem = _RESTARTED
        try:
            with keeper:
                self._follow(camera, keeper, stopping)
        except Exception:
            logger.exception("A monitoring session broke off.")
            self._problem = _BROKEN
        done.set()
        saver.join()
        self._save()
        if not stopping.is_set():
            self.end(" ".join(filter(None, [self._problem, keeper.problem])))

    def _is_over(self) -> bool:
        return self.order["stop"] or self.elapsed_s >= self.order["limit_s"]

    def _follow(self, camera: str, keeper: FrameKeeper, stopping: threading.Event) -> None:
        while not (self._is_over() or stopping.is_set()):
            try:
                with open_watched(camera) as source:
                    offset_s = None
                    for frame in source.frames:
                        offset_s = self.elapsed_s - frame.time_s if offset_s is None else offset_s
                        frame = replace(frame, time_s=frame.time_s + offset_s)
                        if self._is_over() or stopping.is_set() or frame.time_s > self.order["limit_s"]:
                            break
                        self._follower.add(frame, self.order["point"], source.intrinsics, source.simulated)
                        self._latest, self._problem = (frame, source), ""
                        if self.order["keep_frames"]:
                            keeper.add(frame, source)
                return  # only a replay runs out of frames
            except Refusal as refusal:
                self._latest, self._problem = None, str(refusal)
                self._follower.interrupt()
                if self.elapsed_s > _FIRST_FRAME_S and self._follower.traces() is None:
                    return
                stopping.wait(_RETRY_S)

    def _save_regularly(self, done: threading.Event) -> None:
        """Every 5 s at first. A night's traces take longer to write, so then every 30 s."""
        while not done.wait(min(max(5, self.elapsed_s / 100), 30)):
            self._save()

    def _save(self) -> None:
        if traces := self._follower.traces():
            self.checkpoint = traces.to_bytes()
            _write(self.traces_path, self.checkpoint)

    def end(self, problem: str) -> None:
        self.order["outcome"] = {"problem": problem}
        self._note()
        self.ended.set()

    def delivered(self) -> None:
        self.order["delivered"] = True
        self._note()

    def _note(self) -> None:
        with self._noting:
            _write(self.order_path, json.dumps({**self.order, "version": _VERSION}).encode())

    def remove(self) -> None:
        for path in (
            *self.order_path.parent.glob(f"{self.id}.*.part"),
            self.frames_path,
            self.traces_path,
            self.order_path,
        ):
            path.unlink(missing_ok=True)


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, whenever the power fails."""
    part = path.with_name(f"{path.name}.part")
    try:
        part.touch(mode=0o600)
        with part.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    except OSError as error:
        logger.error("The station cannot write to its disk (%s). Free some space.", error.strerror)
