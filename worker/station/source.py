"""Frames from any camera, with depth or without, and writing them down."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, BinaryIO, NamedTuple

from breathing.cameras import Cue, is_webcam, open_camera
from breathing.cameras.webcam import open_webcam
from breathing.frames import Intrinsics
from breathing.monitoring.limits import KEPT_FRAMES_PER_S, VIDEO_BITS_PER_S
from breathing.monitoring.video import VideoWriter
from breathing.recordings import native


class Source(NamedTuple):
    frames: Iterator[Any]  # each a Frame, or with no intrinsics a Picture
    intrinsics: Intrinsics | None = None
    simulated: bool = False
    own_clock: bool | None = None

    def writer(self, file: BinaryIO, frames_per_s: int) -> native.Writer | VideoWriter:
        if self.intrinsics:
            return native.Writer(file, self.intrinsics, self.simulated, self.own_clock)
        return VideoWriter(file, frames_per_s, VIDEO_BITS_PER_S * frames_per_s // KEPT_FRAMES_PER_S)


@contextmanager
def open_source(camera: str, cue: Cue | None = None) -> Iterator[Source]:
    if is_webcam(camera):
        with open_webcam(camera.partition(":")[2]) as video:
            yield Source(video.pictures)
    else:
        with open_camera(camera, cue) as recording:
            frames = chain(list(islice(recording.frames, 1)), recording.frames)  # the first tells whose clock it is
            yield Source(frames, recording.intrinsics, recording.simulated, recording.own_clock)
