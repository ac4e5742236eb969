"""One capture in progress: every frame goes to disk first, then to the traces and the coach."""

import math
import os
from contextlib import suppress
from typing import Any

import numpy as np

from breathing.coaching import Coach, Phase
from breathing.frames import Frame, Recording
from breathing.recordings import native
from breathing.spirometry import Test
from breathing.traces import TraceBuilder
from worker.station.spool import Spooled

LONGEST_S = 120
_NO_CHEST_S = 10


def count_dropped(times_s: list[float]) -> int:
    """The frames missing between those that came, by their timestamps."""
    steps_s = np.diff(times_s)
    return int((np.rint(steps_s / np.median(steps_s)) - 1).clip(0).sum()) if len(steps_s) else 0


class Take:
    def __init__(self, spooled: Spooled, camera: Recording, test: Test) -> None:
        self.spooled = spooled
        self.builder = TraceBuilder(camera.intrinsics)
        self.overruns = 0  # frames that the station itself had no time for
        self._simulated = camera.simulated
        self._coach = Coach(test)
        self._file = spooled.recording_path.open("wb")
        self._writer = native.Writer(self._file, camera.intrinsics, camera.simulated)
        self._times_s: list[float] = []
        self._samples: list[tuple[float, float]] = []
        self._arrived_s = 0.0

    def add(self, frame: Frame, arrived_s: float) -> None:
        self._writer.add(frame)
        self._times_s.append(frame.time_s)
        self.builder.add(frame)
        self._arrived_s = arrived_s
        if (latest := self.builder.latest()) and math.isfinite(latest[1]):
            self._coach.add(*latest)
            self._samples.append((round(latest[0], 3), round(latest[1], 3)))

    @property
    def is_over(self) -> bool:
        """A capture is never tried again, so one with nobody in it stops early and says so."""
        limit_s = LONGEST_S if self.builder.chest else _NO_CHEST_S
        return self._coach.phase is Phase.DONE or self.builder.duration_s > limit_s

    def news(self, first: int) -> dict[str, Any]:
        """The samples from number `first` on. From 0, a reloaded page can draw the whole curve."""
        hidden = not self._samples or self.builder.duration_s - self._samples[-1][0] > 0.5
        return {
            "type": "samples",
            "capture": self.spooled.id,
            "first": first,
            "samples": self._samples[first:],
            "phase": self._coach.phase,
            "prompt": self._coach.prompt,
            "share_out": round(self._coach.share_out, 3),
            "hidden": hidden and self.builder.duration_s > 1,
            "arrived_s": self._arrived_s,
        }

    def finish(self, problem: str = "") -> None:
        with suppress(OSError):  # a full disk has been reported, and the file opens up to its last whole frame
            self._writer.finish()
        outcome = {"frames": len(self._times_s), "dropped": count_dropped(self._times_s), "overruns": self.overruns}
        traces = self.builder.traces(self._simulated, []).to_bytes() if self.builder.chest else b""
        self.spooled.end(outcome | {"problem": problem}, traces)
        with suppress(OSError), self._file:
            os.fsync(self._file.fileno())
