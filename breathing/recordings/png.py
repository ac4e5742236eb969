"""16-bit PNG depth frames."""

import struct
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import PurePosixPath

import cv2
import numpy as np

from breathing.errors import Refusal
from breathing.frames import Frame, check_frame_size
from breathing.recordings.file_tree import FileTree

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_READ_AHEAD = 6


def decode_png(data: bytes, name: str) -> np.ndarray:
    damaged = Refusal.of("frame_damaged", name=name)
    if not _is_whole(data):
        raise damaged
    width, height, bits, colour_type = struct.unpack_from(">IIBB", data, 16)
    check_frame_size(width, height)
    if bits != 16 or colour_type != 0:
        raise Refusal.of("frame_in_colour" if colour_type else "frame_not_16_bit", name=name, bits=bits)
    depth = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if depth is None or depth.ndim != 2:
        raise damaged
    return depth


def _is_whole(data: bytes) -> bool:
    """Check every chunk first, because libpng prints its own complaints to stderr."""
    view, position = memoryview(data), len(_SIGNATURE)
    while data.startswith(_SIGNATURE) and position + 12 <= len(data):
        end = position + 8 + int.from_bytes(view[position : position + 4])
        if zlib.crc32(view[position + 4 : end]).to_bytes(4) != view[end : end + 4]:
            return False
        if view[position + 4 : position + 8] == b"IEND":
            return position > 32
        position = end + 4
    return False


def png_frames(tree: FileTree, timed_files: Iterable[tuple[float, PurePosixPath]]) -> Iterator[Frame]:
    """Decode a few frames ahead on two threads: decoding is most of an analysis's time."""

    def decode(time_s: float, data: bytes, name: str) -> Frame:
        return Frame(time_s, decode_png(data, name))

    pending: deque[Future[Frame]] = deque()
    with ThreadPoolExecutor(2) as pool:
        for time_s, file in timed_files:
            pending.append(pool.submit(decode, time_s, tree.read(file), file.name))
            if len(pending) > _READ_AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
