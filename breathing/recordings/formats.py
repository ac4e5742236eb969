"""The files that hold a recording. A new kind is a module here with `read(path)`, and a line in `FORMATS`."""

from pathlib import Path
from typing import NamedTuple

from breathing.errors import Refusal


class Format(NamedTuple):
    """A file is known by its first bytes, not its name."""

    first_bytes: bytes
    suffix: str
    module: str  # imported on demand, because some pull in large libraries
    words: str


IMAGES = Format(b"PK", ".zip", "", "a folder or zip of 16-bit PNG frames")  # opened as a FileTree
FORMATS = (
    IMAGES,
    Format(b"#ROSBAG", ".bag", "realsense", "a RealSense .bag"),
    Format(b"SQLite format 3", ".db3", "realsense", "a RealSense .db3"),
    Format(b"\x1a\x45\xdf\xa3", ".mkv", "azure_kinect", "an Azure Kinect .mkv"),
    Format(b"PFTDEPTH", ".pftr", "native", "a .pftr file"),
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
        raise Refusal(f"The recording cannot be opened ({error.strerror}). Check its name and folder.") from error
    if not head:
        raise Refusal("The recording is an empty file. Copy or record it again.")
    if found := format_starting(head):
        return found
    *others, last = (one.words for one in FORMATS)
    raise Refusal(f"This file is not a depth recording. Use {', '.join(others)}, or {last}.")
