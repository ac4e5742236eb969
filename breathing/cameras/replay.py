"""A recording played at its own pace, as if it were a camera."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from breathing.errors import Refusal
from breathing.frames import Frame, Recording
from breathing.recordings import open_recording

_PAUSED_S = 2  # a reader this late had stopped, and does not want a rush of frames


@contextmanager
def connect(path: str, cue: object = None) -> Iterator[Recording]:
    if not path:
        raise Refusal("Name the recording to play, as in replay:trial.zip.")
    with open_recording(path) as recording:
        recording.frames = paced(recording.frames)
        yield recording


def paced(frames: Iterator[Frame]) -> Iterator[Frame]:
    offset_s = None
    for frame in frames:
        if offset_s is None or time.monotonic() - frame.time_s - offset_s > _PAUSED_S:
            offset_s = time.monotonic() - frame.time_s
        time.sleep(max(0.0, frame.time_s + offset_s - time.monotonic()))
        yield frame
