"""The frames of a monitoring session: where they come from, and how they are kept if that was asked for."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from breathing.cameras.replay import paced
from breathing.frames import Frame, Intrinsics
from breathing.monitoring import Picture
from breathing.report.picture import as_jpeg, depth_picture
from breathing.scenes import seated_scene
from patients.monitoring.limits import KEPT_FRAMES_PER_S
from worker.station.source import Source, open_source
from worker.station.spool import LEAST_FREE_BYTES

_PREVIEW_WIDTH = 480
_SCENE_S = 1200
_FULL = "The station's disk filled, so only the earlier frames were kept. The measurement is whole. Free some space."


@contextmanager
def open_watched(camera: str) -> Iterator[Source]:
    """The simulated camera then acts out quiet breathing, and not a manoeuvre."""
    if camera.partition(":")[0] == "simulated":
        pauses = [(at_s, at_s + 14.0) for at_s in range(70, _SCENE_S, 240)]
        scene = seated_scene(15, _SCENE_S, pauses=pauses, distance_m=1.2, size=(320, 264), fps=15, noise_mm=0.5)
        endless = (Frame(n * _SCENE_S + one.time_s, one.depth) for n in count() for one in scene.recording().frames)
        yield Source(paced(endless), scene.intrinsics, simulated=True)
    else:
        with open_source(camera) as source:
            yield source


def preview_of(frame: Frame | Picture, intrinsics: Intrinsics | None) -> bytes:
    if isinstance(frame, Picture):
        skip = max(1, frame.pixels.shape[1] // _PREVIEW_WIDTH)
        return as_jpeg(np.ascontiguousarray(frame.pixels[::skip, ::skip]), 70)
    assert intrinsics
    depth_m = frame.depth * np.float32(intrinsics.depth_unit_m)
    seen_m = depth_m[::8, ::8][depth_m[::8, ::8] > 0]
    return as_jpeg(depth_picture(depth_m, np.percentile(seen_m, 10) if len(seen_m) else 1.5, None, _PREVIEW_WIDTH), 70)


class FrameKeeper(ExitStack):
    """Writes depth as .pftr and a webcam as Matroska. Both open up to where they were cut off."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.problem = ""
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
            self._writer = self._writer or self._open(source)
            self._writer.add(frame)
        except OSError:
            self.problem = _FULL

    def _open(self, source: Source) -> Any:
        self._path.touch(mode=0o600)
        file = self.enter_context(self._path.open("wb"))
        writer = source.writer(file, KEPT_FRAMES_PER_S)
        self.callback(writer.finish)
        return writer
