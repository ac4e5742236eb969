"""Record monitoring. It needs no server, and carries on from the spool after a restart."""

import base64
import logging
import shutil
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from breathing.cameras import Cue
from breathing.errors import Refusal
from breathing.findings import Finding, together
from breathing.frames import Frame, Intrinsics
from breathing.monitoring import MonitorTraces, Picture
from breathing.monitoring.limits import KEPT_FRAMES_PER_S
from breathing.monitoring.stretches import LiveReducer
from breathing.protocol import Breathing, MonitoringPlan, Outcome
from breathing.report.picture import as_jpeg, depth_picture
from worker.station.source import Source, open_source
from worker.station.spool import LEAST_FREE_BYTES, Stream

_RETRY_S = 2
_FIRST_FRAME_S = 15
_PREVIEW_WIDTH = 480
_RESTARTED = Finding("station_restarted")
_BROKEN = Finding("station_lost_breathing")
_FULL = Finding("station_disk_filled")
logger = logging.getLogger(__name__)


class MonitoringRecorder:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._problem = ""
        self._latest: tuple[Any, Source] | None = None
        earlier = MonitorTraces.from_bytes(stream.traces) if stream.traces else None
        self._reducer = LiveReducer(self._plan.method, earlier)

    @property
    def _plan(self) -> MonitoringPlan:
        """Its point and its limit can change while it runs."""
        return cast(MonitoringPlan, self._stream.assignment.plan)

    def news(self) -> Breathing:
        news = Breathing(self._stream.id, self._problem, self._reducer.news())
        if latest := self._latest:
            frame, source = latest
            news.picture = base64.b64encode(_preview_of(frame, source.intrinsics)).decode()
            news.simulated = source.simulated
        return news

    def run(self, camera_name: str, stopping: threading.Event) -> None:
        """Until it is over, or the station is stopping. In that case it stays open, for the next start."""
        done = threading.Event()
        saver = threading.Thread(target=self._save_regularly, args=[done], daemon=True)
        saver.start()
        keeper = _FrameKeeper(self._stream.frames_path)
        try:
            with keeper:
                self._follow(camera_name, keeper, stopping)
        except Exception:
            logger.exception("A monitoring session broke off.")
            self._problem = _BROKEN
        done.set()
        saver.join()
        self._save()
        if not stopping.is_set():
            self._stream.end(Outcome(together(self._problem, keeper.problem)))

    def _is_over(self) -> bool:
        return self._stream.assignment.stop or self._stream.elapsed_s >= self._plan.limit_s

    def _follow(self, camera_name: str, keeper: "_FrameKeeper", stopping: threading.Event) -> None:
        while not (self._is_over() or stopping.is_set()):
            try:
                with open_source(camera_name, Cue(quiet=True)) as source:
                    offset_s = None
                    for frame in source.frames:
                        offset_s = self._stream.elapsed_s - frame.time_s if offset_s is None else offset_s
                        frame = replace(frame, time_s=frame.time_s + offset_s)
                        if self._is_over() or stopping.is_set() or frame.time_s > self._plan.limit_s:
                            break
                        self._reducer.add(frame, self._plan.point, source.intrinsics, source.simulated)
                        self._latest, self._problem = (frame, source), ""
                        if self._plan.keep_frames:
                            keeper.add(frame, source)
                return  # only a replay runs out of frames
            except Refusal as refusal:
                self._latest, self._problem = None, str(refusal)
                self._reducer.interrupt()
                if self._stream.elapsed_s > _FIRST_FRAME_S and self._reducer.traces() is None:
                    return
                stopping.wait(_RETRY_S)

    def _save_regularly(self, done: threading.Event) -> None:
        """Every 5 s at first. A night's traces take longer to write, so then every 30 s."""
        while not done.wait(min(max(5, self._stream.elapsed_s / 100), 30)):
            self._save()

    def _save(self) -> None:
        if traces := self._reducer.traces():
            self._stream.checkpoint(traces.to_bytes())


def _preview_of(frame: Frame | Picture, intrinsics: Intrinsics | None) -> bytes:
    if isinstance(frame, Picture):
        skip = max(1, frame.pixels.shape[1] // _PREVIEW_WIDTH)
        return as_jpeg(np.ascontiguousarray(frame.pixels[::skip, ::skip]), 70)
    assert intrinsics
    depth_m = frame.depth * np.float32(intrinsics.depth_unit_m)
    seen_m = depth_m[::8, ::8][depth_m[::8, ::8] > 0]
    return as_jpeg(depth_picture(depth_m, np.percentile(seen_m, 10) if len(seen_m) else 1.5, None, _PREVIEW_WIDTH), 70)


class _FrameKeeper(ExitStack):
    """Writes depth as .pftr and a webcam as Matroska. Both open up to where they were cut off."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.problem = _RESTARTED if path.stat().st_size else ""
        self._path = path
        self._writer: Any = None
        self._slot = -1

    def add(self, frame: Frame | Picture, source: Source) -> None:
        slot = int(frame.time_s * KEPT_FRAMES_PER_S)
        if self.problem or slot <= self._slot:
            return
        self._slot = slot
        try:
            if shutil.disk_usage(self._path.parent).free < LEAST_FREE_BYTES:  # the traces come first
                self.problem = _FULL
                return
            if self._writer is None:
                self._writer = source.writer(self.enter_context(self._path.open("wb")), KEPT_FRAMES_PER_S)
                self.callback(self._writer.finish)
            self._writer.add(frame)
        except OSError:
            self.problem = _FULL
