"""Open any depth recording as a stream of frames."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

from breathing.errors import Refusal
from breathing.frames import Frame, Recording, check_frame_size

MAX_FRAMES = 60_000

# A file is known by its first bytes, not its name. Each module has `read(path)`, a context manager that
# yields a Recording, and is imported on demand because some pull in large libraries.
_FORMATS = {
    b"PFTDEPTH": "native",
    b"PK": "image_folder",
    b"#ROSBAG": "realsense",
    b"SQLite format 3": "realsense",
    b"\x1a\x45\xdf\xa3": "azure_kinect",
}


@contextmanager
def open_recording(path: str | Path) -> Iterator[Recording]:
    """Yield the recording at `path`. Its frames have one size, and their times rise."""
    with ExitStack() as stack:
        reader = import_module(f"{__name__}.{_format_of(Path(path))}")
        with _damage_refused():
            recording = stack.enter_context(reader.read(Path(path)))
        recording.frames = _checked(recording.frames)
        yield recording


def _format_of(path: Path) -> str:
    if path.is_dir():
        return "image_folder"
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise Refusal(f"The recording cannot be opened ({error.strerror}). Check its name and folder.") from error
    if not head:
        raise Refusal("The recording is an empty file. Copy or record it again.")
    for magic, module in _FORMATS.items():
        if head.startswith(magic):
            return module
    raise Refusal(
        "This file is not a depth recording. Use a folder or zip of 16-bit PNG frames, a RealSense .bag or .db3, "
        "an Azure Kinect .mkv, or a .pftr file."
    )


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except Refusal:
        raise
    except Exception as error:  # the zip, ROS and video libraries each fail in many ways on a broken file
        raise Refusal("The recording is damaged or was cut short. Copy it again, or make a new one.") from error


def _checked(frames: Iterator[Frame]) -> Iterator[Frame]:
    previous = None
    with _damage_refused():
        for count, frame in enumerate(frames, start=1):
            check_frame_size(*frame.depth.shape[::-1])
            if count > MAX_FRAMES:
                raise Refusal(f"The recording has more than {MAX_FRAMES:,} frames. Record one manoeuvre at a time.")
            if not math.isfinite(frame.time_s) or (previous and frame.time_s < previous.time_s):
                raise Refusal(f"The recording's clock runs backwards at frame {count}. Record it again.")
            if previous and frame.depth.shape != previous.depth.shape:
                raise Refusal(f"Frame {count} is not the size of those before it. Keep one recording in each folder.")
            if previous is None or frame.time_s > previous.time_s:  # cameras sometimes deliver a frame twice
                yield frame
            previous = frame
    if previous is None:
        raise Refusal("The recording holds no depth frames. Check that depth was switched on, and record again.")
