"""A recording played at its own pace, as if it were a camera."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from breathing.cameras import Cue
from breathing.errors import Refusal
from breathing.frames import Frame, Recording
from breathing.recordings import open_recording
from breathing.rig import Photo

_PAUSED_S = 2  # a reader this late had stopped, and does not want a rush of frames


@contextmanager
def connect(path: str, cue: Cue) -> Iterator[Recording]:
    if not path:
        raise Refusal.of("replay_unnamed")
    with open_recording(path) as recording:
        recording.frames = paced(recording.frames, cue.start_s)
        yield recording


def photograph(path: str) -> Photo:
    """The chessboards of replay:front.pftr are in front-boards.zip."""
    boards = Path(path).with_name(f"{Path(path).stem}-boards.zip")
    if not boards.is_file():
        raise Refusal.of("replay_has_no_boards", name=boards.name)
    return Photo.load(boards)


def paced(frames: Iterator[Frame], start_s: float | None = None) -> Iterator[Frame]:
    """With `start_s`, the whole second nearest the first frame's time falls at that moment of the wall clock."""
    offset_s = None
    for frame in frames:
        if start_s and offset_s is None:
            offset_s = time.monotonic() + min(start_s - time.time(), _PAUSED_S) - round(frame.time_s)
        elif offset_s is None or (not start_s and time.monotonic() - frame.time_s - offset_s > _PAUSED_S):
            offset_s = time.monotonic() - frame.time_s
        time.sleep(max(0.0, frame.time_s + offset_s - time.monotonic()))
        yield frame
