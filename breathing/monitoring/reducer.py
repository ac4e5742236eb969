"""The one pass over the frames, the same for a file and a live camera."""

from abc import ABC, abstractmethod
from array import array
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, Protocol

import cv2
import numpy as np

from breathing.errors import Refusal
from breathing.monitoring.sampling import STEP_S
from breathing.monitoring.traces import MAX_DURATION_S, MonitorTraces

_LEAST_STEP_S = 1 / 40  # a faster camera adds work and little else
_SNAPSHOT_PX = 640


class Reducer(Protocol):
    duration_s: float

    def add(self, frame: Any) -> None:
        """Take the next depth Frame, or the next Picture."""

    def traces(self, simulated: bool = False, warnings: Sequence[str] = (), last_s: float = np.inf) -> MonitorTraces:
        """The traces so far, or only their `last_s` seconds. More frames may follow."""


class Sampler(ABC):
    """Measures each frame, averages the measurements over a tenth of a second, and keeps a short row for each tenth."""

    method: str
    unit = "mm"

    def __init__(self, channels: Sequence[str]) -> None:
        self.duration_s = 0.0
        self._first_s: float | None = None
        self._taken_s = -np.inf
        self._times = array("d")
        self._channels = {name: array("f") for name in channels}
        self._pending: list[tuple[float, np.ndarray]] = []
        self._snapshot: np.ndarray | None = None
        self._region: list[list[float]] | None = None

    @abstractmethod
    def _measure(self, frame: Any) -> np.ndarray | None:
        """One frame as a vector, with NaN for what is hidden."""

    @abstractmethod
    def _sample(self, time_s: float, mean: np.ndarray) -> None:
        """Take a tenth of a second's mean vector, and `_keep` its row."""

    @abstractmethod
    def _about(self) -> dict[str, Any]:
        """The method's own fields of MonitorTraces."""

    def add(self, frame: Any) -> None:
        if self._first_s is None:
            self._first_s = frame.time_s
        time_s = frame.time_s - self._first_s
        if time_s > MAX_DURATION_S:
            raise Refusal.of("monitoring_too_long", hours=MAX_DURATION_S // 3600)
        if not time_s >= self._taken_s + 0.6 * _LEAST_STEP_S:
            return
        self._taken_s = self.duration_s = time_s
        if self._pending and int(time_s / STEP_S + 0.4) != int(self._pending[0][0] / STEP_S + 0.4):
            self._close_sample()
        if (vector := self._measure(frame)) is not None:
            self._pending.append((time_s, vector))

    def traces(self, simulated: bool = False, warnings: Sequence[str] = (), last_s: float = np.inf) -> MonitorTraces:
        first = bisect_left(self._times, self.duration_s - last_s)
        about = self._about()
        about["warnings"] = [*warnings, *about["warnings"]]
        return MonitorTraces(
            self.method,
            np.array(self._times[first:]),
            {name: np.array(values[first:]) for name, values in self._channels.items()},
            self.unit,
            self._region,
            self._snapshot,
            simulated=simulated,
            **about,
        )

    def _close_sample(self) -> None:
        times_s, vectors = zip(*self._pending, strict=True)
        self._pending = []
        self._sample(sum(times_s) / len(times_s), np.mean(vectors, axis=0))

    def _keep(self, time_s: float, **row: float) -> None:
        self._times.append(time_s)
        for name, values in self._channels.items():
            values.append(row.get(name, np.nan))

    def _show(self, grey: np.ndarray, corners: np.ndarray | None) -> None:
        scale = min(1.0, _SNAPSHOT_PX / max(grey.shape))
        self._snapshot = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        self._region = None if corners is None else (scale * np.asarray(corners, float)).round(1).tolist()


def corners_of(box: Sequence[float]) -> np.ndarray:
    x0, y0, x1, y1 = box
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]])


def shaded(depth_m: np.ndarray) -> np.ndarray:
    """A depth frame as a picture in which near is light."""
    seen = depth_m > 0
    near_m, far_m = np.percentile(depth_m[::4, ::4][seen[::4, ::4]], [1, 99]) if seen[::4, ::4].any() else (0, 1)
    return (seen * np.interp(depth_m, [near_m, far_m + 0.01], [255, 40])).astype(np.uint8)
