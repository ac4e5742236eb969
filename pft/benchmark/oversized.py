"""Small files that go beyond each stated limit, as a careless export or a deliberate bomb would."""

import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from breathing.frames import Frame, Intrinsics
from breathing.recordings import native

_CAMERA = '{"fx": 365, "fy": 365, "cx": 256, "cy": 212, "depth_unit_m": 0.001, "fps": %g}'


class Case(NamedTuple):
    command: tuple[str, ...]  # before the file
    write: Callable[[Path], object]
    named: str  # in the refusal


def _png(width: int, height: int, rows: int) -> bytes:
    def chunk(kind: bytes, body: bytes) -> bytes:
        return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)

    head, pixels = struct.pack(">IIBBBBB", width, height, 16, 0, 0, 0, 0), zlib.compress(bytes(rows * (1 + 2 * width)))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", head) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


def _frames(count: int, png: bytes, fps: float = 30, method: int = zipfile.ZIP_STORED) -> Callable[[Path], None]:
    def write(path: Path) -> None:
        with zipfile.ZipFile(path, "w", method) as archive:
            archive.writestr("camera.json", _CAMERA % fps)
            for number in range(count):
                archive.writestr(f"{number}.png", png)

    return write


def _claiming(sizes: dict[str, int]) -> Callable[[Path], None]:
    """A zip's directory gives each file's size, and nothing reads past that."""

    def write(path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            for name, size in sizes.items():
                archive.writestr(name, b"")
                archive.getinfo(name).file_size = size

    return write


def _long_directory(path: Path) -> None:
    entry = b"PK\x01\x02" + bytes(24) + b"\x01" + bytes(17) + b"a"
    directory = entry * 1_500_000
    path.write_bytes(
        b"PK\x03\x04" + directory + b"PK\x05\x06" + struct.pack("<4H2IH", 0, 0, 1, 1, len(directory), 4, 0)
    )


def _many_native_frames(path: Path) -> None:
    with path.open("wb") as file:
        writer = native.Writer(file, Intrinsics(365, 365, 256, 212), simulated=True)
        start = file.tell()
        writer.add(Frame(0.0, np.zeros((424, 512), np.uint16)))
        file.write(path.read_bytes()[start:] * 60_000)


def _text(make: Callable[[], bytes]) -> Callable[[Path], object]:
    return lambda path: path.write_bytes(make())


_INSPECT, _MEASURE, _SPIROMETRY = ("inspect",), ("measure", "--test", "fvc"), ("spirometry",)
_LAUGHS = b"".join(b'<!ENTITY e%d "%s">' % (n + 1, b"&e%d;" % n * 10) for n in range(9))
CASES = {
    "A frame's pixels": Case(_INSPECT, _frames(1, _png(60_000, 60_000, 1)), "2048 x 2048"),
    "Frames in a zip": Case(_INSPECT, _frames(60_001, _png(512, 424, 1)), "60,000 frames"),
    "Frames in a .pftr": Case(_INSPECT, _many_native_frames, "60,000 frames"),
    "A manoeuvre's length": Case(_MEASURE, _frames(18_100, _png(512, 424, 424)), "10 minutes"),
    "A zip's directory": Case(_INSPECT, _long_directory, "files"),
    "A zip, unpacked": Case(_INSPECT, _claiming({f"{n}.png": 49_000_000 for n in range(2000)}), "GB"),
    "A recording within a zip": Case(_INSPECT, _claiming({"a.pftr": 9 * 10**9}), "GB"),
    "A zip that unpacks without bound": Case(_INSPECT, _frames(1, b"", method=zipfile.ZIP_BZIP2), "compression"),
    "A table's bytes": Case(_SPIROMETRY, _text(lambda: b"1" * 30_000_000), "20 MB"),
    "A table's rows": Case(_SPIROMETRY, _text(lambda: b"time,flow\n" + b"1,1\n" * 4_900_000), "300,000 rows"),
    "A table's columns": Case(_SPIROMETRY, _text(lambda: (b"1," * 9000 + b"\n") * 1100), "200 columns"),
    "A curve's length": Case(
        _SPIROMETRY, _text(lambda: b"time_s,flow_l_s\n" + b"".join(b"%d,1\n" % n for n in range(9999))), "20 minutes"
    ),
    "XML's nesting": Case(_SPIROMETRY, _text(lambda: b"<ndd>" + b"<a>" * 6_000_000), "40 deep"),
    "XML's elements": Case(_SPIROMETRY, _text(lambda: b"<ndd>" + b"<a/>" * 4_900_000), "200,000 elements"),
    "XML's entities": Case(
        _SPIROMETRY, _text(lambda: b'<!DOCTYPE ndd [<!ENTITY e0 "a">%s]><ndd>&e9;</ndd>' % _LAUGHS), "entities"
    ),
    "GDT's lines": Case(_SPIROMETRY, _text(lambda: b"01380006310\n" * 1_600_000), "50,000 lines"),
    "A signal's length": Case(
        ("rate",),
        _text(lambda: b"time_s,belt\n" + b"".join(b"%.1f,1\n" % (n * 0.4) for n in range(127_000))),
        "14 hours",
    ),
}
