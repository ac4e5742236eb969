"""The product's own lossless format, .pftr. Its layout is in docs/formats.md."""

import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

import numpy as np
import zstandard

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import MAX_FRAME_PIXELS, Frame, Intrinsics, Recording, check_frame_size

SUFFIX = ".pftr"
_MAGIC = b"PFTDEPTH"
_VERSION = 1
_RECORD_HEAD = struct.Struct("<cII")  # kind, length, CRC-32 of the kind and the body
_FRAME_HEAD = struct.Struct("<dHH")  # time in seconds, width, height
_CAMERA, _FRAME, _END = b"C", b"F", b"E"


class Writer:
    """Appends whole records, so that a file cut off anywhere opens up to its last whole frame."""

    def __init__(self, file: BinaryIO, intrinsics: Intrinsics, simulated: bool, own_clock: bool | None = None) -> None:
        self._file = file
        self._compressor = zstandard.ZstdCompressor(level=1)
        file.write(_MAGIC + _VERSION.to_bytes(2, "little"))
        camera = {"intrinsics": asdict(intrinsics), "simulated": simulated, "own_clock": own_clock}
        self._append(_CAMERA, json.dumps(camera).encode())

    def add(self, frame: Frame) -> None:
        height, width = frame.depth.shape
        packed = b"".join(self._compressor.compress(part.tobytes()) for part in _pack(frame.depth))
        self._append(_FRAME, _FRAME_HEAD.pack(frame.time_s, width, height) + packed)

    def finish(self) -> None:
        self._append(_END, b"")

    def _append(self, kind: bytes, body: bytes) -> None:
        self._file.write(_RECORD_HEAD.pack(kind, len(body), zlib.crc32(body, zlib.crc32(kind))) + body)
        self._file.flush()


def _pack(depth: np.ndarray) -> list[np.ndarray]:
    """Which pixels have a reading; each reading's step from the last, in a byte; and the steps that need two.

    Leaving the holes out of the steps saves a sixth on a real Kinect frame.
    """
    has_reading = depth > 0
    steps = np.diff(depth[has_reading], prepend=np.uint16(0)).view(np.int16)
    zigzag = ((steps << 1) ^ (steps >> 15)).view(np.uint16)
    large = zigzag[zigzag >= 255]
    return [np.packbits(has_reading), *(part.astype(np.uint8) for part in (np.minimum(zigzag, 255), large, large >> 8))]


def _unpack(data: bytes, width: int, height: int) -> np.ndarray:
    mask, rest = np.split(np.frombuffer(data, np.uint8), [(width * height + 7) // 8])
    has_reading = np.unpackbits(mask, count=width * height).view(bool).reshape(height, width)
    zigzag, large = np.split(rest.astype(np.uint16), [np.count_nonzero(has_reading)])
    low, high = large.reshape(2, len(large) // 2)
    zigzag[zigzag == 255] = low | (high << 8)
    depth = np.zeros((height, width), np.uint16)
    depth[has_reading] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1), dtype=np.uint16)
    return depth


def write(recording: Recording, path: Path) -> None:
    with path.open("xb") as file:
        writer = Writer(file, recording.intrinsics, recording.simulated, recording.own_clock)
        for frame in recording.frames:
            writer.add(frame)
        writer.finish()


@contextmanager
def read(path: Path) -> Iterator[Recording]:
    with path.open("rb") as file:
        if int.from_bytes(file.read(len(_MAGIC) + 2)[len(_MAGIC) :], "little") > _VERSION:
            raise Refusal.of("recording_newer")
        count, duration_s = _survey(file)
        records = _records(file)
        camera = json.loads(next(records)[1])
        warnings: list[str] = []
        frames = _frames(records, warnings)
        intrinsics = Intrinsics(**camera["intrinsics"])
        recording = Recording(intrinsics, frames, count, camera["simulated"], warnings=warnings, duration_s=duration_s)
        recording.own_clock = camera.get("own_clock")
        yield recording


def _survey(file: BinaryIO) -> tuple[int, float]:
    """The count of frames and the seconds that they span, from the records' heads alone."""
    start, frames_at = file.tell(), []
    while len(head := file.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size and head[:1] in (_CAMERA, _FRAME):
        frames_at += [file.tell() - len(head)] * (head[:1] == _FRAME)
        file.seek(_RECORD_HEAD.unpack(head)[1], 1)
    times_s = []
    for position in frames_at[:1] + frames_at[-2:]:  # the last may be cut short
        file.seek(position)
        if (record := next(_records(file), None)) and len(record[1]) >= _FRAME_HEAD.size:
            times_s.append(_FRAME_HEAD.unpack_from(record[1])[0])
    file.seek(start)
    return len(frames_at), times_s[-1] - times_s[0] if times_s else 0.0


def _records(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    while len(head := file.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        kind, length, checksum = _RECORD_HEAD.unpack(head)
        body = file.read(min(length, 3 * MAX_FRAME_PIXELS))
        if zlib.crc32(body, zlib.crc32(kind)) != checksum or len(body) != length:
            return
        yield kind, body


def _frames(records: Iterator[tuple[bytes, bytes]], warnings: list[str]) -> Iterator[Frame]:
    decompressor, count = zstandard.ZstdDecompressor(), 0
    for kind, body in records:
        if kind == _END:
            return
        time_s, width, height = _FRAME_HEAD.unpack_from(body)
        check_frame_size(width, height)
        stream = decompressor.stream_reader(body[_FRAME_HEAD.size :], read_across_frames=True)
        yield Frame(time_s, _unpack(stream.read(4 * width * height), width, height))
        count += 1
    warnings.append(Finding("recording_cut_short", frame=count))
