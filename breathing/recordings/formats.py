"""The files that hold a recording. A new kind is a module here with `read(path)`, and a line in `FORMATS`."""

from pathlib import Path
from typing import NamedTuple

from breathing.errors import Refusal


class Format(NamedTuple):
    """A file is known by its first bytes, not its name."""

    first_bytes: bytes
    suffix: str
    module: str  # imported on demand, because some pull in large libraries


IMAGES = Format(b"PK", ".zip", "")  # opened as a FileTree
FORMATS = (
    IMAGES,
    Format(b"#ROSBAG", ".bag", "realsense"),
    Format(b"SQLite format 3", ".db3", "realsense"),
    Format(b"\x1a\x45\xdf\xa3", ".mkv", "azure_kinect"),
    Format(b"PFTDEPTH", ".pftr", "native"),
)


def format_starting(head: bytes) -> Format | None:
    return next((one for one in FORMATS if head.startswith(one.first_bytes)), None)


def format_of(path: Path) -> Format:
    if path.is_dir():
        return IMAGES
    try:
        with path.open("rb") as file:
            head = file.read(64)
    except OSError as error:
        raise Refusal.of("recording_unopened", cause=error.strerror) from error
    if not head:
        raise Refusal.of("recording_empty")
    if found := format_starting(head):
        return found
    raise Refusal.of("not_a_recording")
