"""Follow a live camera through its interruptions."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from breathing.frames import Frame, Intrinsics
from breathing.monitoring.live import live
from breathing.monitoring.methods import METHODS, start_reducer
from breathing.monitoring.reducer import Reducer
from breathing.monitoring.traces import MonitorTraces
from breathing.monitoring.video import Picture

_STALE_S = 3
_BLURRED_PX = 40
_BREAK_S = 1.5  # left between two parts, so that the step from one to the other is a gap and never a breath


class LiveReducer:
    """Each stretch of one camera and one point is a part with its own reducer. Any thread may call this."""

    def __init__(self, method: str, earlier: MonitorTraces | None = None) -> None:
        self._method, self._earlier = method, earlier
        self._lock = threading.Lock()
        self._reducer: Reducer | None = None
        self._setting: object = None
        self._simulated = False
        self._part_s = self._added_s = 0.0

    def add(
        self,
        frame: Frame | Picture,
        point: Sequence[float] | None = None,
        intrinsics: Intrinsics | None = None,
        simulated: bool = False,
    ) -> None:
        """The frame's time counts from the start of the session."""
        with self._lock:
            if self._reducer is None or (point, intrinsics) != self._setting:
                self._earlier = self._joined()
                self._reducer = start_reducer(self._method, intrinsics, (point[0], point[1]) if point else None)
                self._setting, self._part_s, self._simulated = (point, intrinsics), frame.time_s, simulated
            self._reducer.add(frame)
            self._added_s = time.monotonic()

    def interrupt(self) -> None:
        """The camera went away, and may be pointing elsewhere when it comes back."""
        with self._lock:
            self._earlier, self._reducer = self._joined(), None

    def traces(self) -> MonitorTraces | None:
        with self._lock:
            return self._joined()

    def news(self) -> dict[str, Any] | None:
        """The live curve and rate, or None unless frames are arriving: an old rate must never pass for the present."""
        with self._lock:
            if self._reducer is None or time.monotonic() - self._added_s > _STALE_S:
                return None
            latest = live(self._reducer)
            return latest._asdict() | {"part_s": self._reducer.duration_s}

    def _joined(self) -> MonitorTraces | None:
        part = self._reducer.traces(self._simulated) if self._reducer else None
        if part is None or not len(part.time_s):
            return self._earlier
        part = replace(without_face(part), time_s=part.time_s + self._part_s)
        return _join(self._earlier, part) if self._earlier else part


def without_face(traces: MonitorTraces) -> MonitorTraces:
    """Traces outlive the video, so its snapshot is blurred until it shows only where the patient is."""
    if traces.snapshot is None or METHODS[traces.method].takes != "video":
        return traces
    scale = _BLURRED_PX / max(traces.snapshot.shape)
    small = cv2.resize(traces.snapshot, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return replace(traces, snapshot=cv2.resize(small, traces.snapshot.shape[::-1], interpolation=cv2.INTER_CUBIC))


def between(traces: MonitorTraces, from_s: float = -np.inf, to_s: float = np.inf) -> MonitorTraces:
    kept = (traces.time_s >= from_s) & (traces.time_s <= to_s)
    return replace(traces, time_s=traces.time_s[kept], channels={k: v[kept] for k, v in traces.channels.items()})


def _join(first: MonitorTraces, second: MonitorTraces) -> MonitorTraces:
    """The longer part gives the region, the map and the warnings."""
    second = between(second, from_s=first.time_s[-1] + _BREAK_S)
    shorter, longer = sorted([second, first], key=lambda part: len(part.time_s))
    if (first.method, first.channels.keys()) != (second.method, second.channels.keys()):
        # Blank, not dropped, so that the session keeps its length and the loss shows as a gap.
        blank = replace(shorter, channels={name: np.full(len(shorter.time_s), np.nan) for name in longer.channels})
        first, second = (longer, blank) if longer is first else (blank, longer)
    channels = {name: np.r_[values, second.channels[name]] for name, values in first.channels.items()}
    return replace(longer, time_s=np.r_[first.time_s, second.time_s], channels=channels)
