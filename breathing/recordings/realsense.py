"""RealSense recordings: ROS 1 .bag and ROS 2 .db3, read without the SDK."""

import bz2
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, cast

import lz4.frame
import numpy as np
import zstandard
from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection
from rosbags.typesys import Stores, get_typestore

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import MAX_FRAME_PIXELS, Frame, Intrinsics, Recording
from breathing.recordings.png import decode_png

MAX_CHUNK_BYTES = 200_000_000  # the SDK writes about one frame to a chunk
_LZ4_MAGIC = b"\x04\x22\x4d\x18"
_MOST_METADATA_KEYS = 60
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_COMPRESSED_DEPTH_HEADER_BYTES = 12


@contextmanager
def read(path: Path) -> Iterator[Recording]:
    with ExitStack() as stack:
        with path.open("rb") as file:
            suffix = ".bag" if file.read(7) == b"#ROSBAG" else ".db3"
        if path.suffix != suffix:  # rosbags goes by the name
            link = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"recording{suffix}"
            link.symlink_to(path.resolve())
            path = link
        reader = stack.enter_context(AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)))
        for bag in [] if reader.is2 else cast(list[Any], reader.readers):
            bag.chunks = {at: chunk._replace(decompressor=unpacked_chunk) for at, chunk in bag.chunks.items()}
        images = _topics(reader, "Depth_0/image/data", "Depth_0/image/data/compressedDepth")
        if not images and any(topic.topic.startswith("/cam/sensor_") for topic in reader.connections):
            raise Refusal.of("orbbec_bag")
        if not images:
            raise Refusal.of("realsense_no_depth")
        intrinsics = _intrinsics(reader)
        frames = (_ros2_frames if reader.is2 else _ros1_frames)(reader, images, intrinsics.depth_unit_m)
        count = sum(topic.msgcount for topic in images)
        yield Recording(intrinsics, frames, count, duration_s=reader.duration / 1e9, own_clock=_own_clock(reader))


def _own_clock(reader: AnyReader) -> bool | None:
    """The first frame's metadata names its clock: one text in a .db3, and a message for each key in a .bag."""
    if topics := _topics(reader, "Depth_0/image/metadata"):
        for topic, _, raw in islice(reader.messages(topics), _MOST_METADATA_KEYS):
            message = _message(reader, topic, raw)
            values = _key_values(message.data) if reader.is2 else {message.key.lower(): message.value}
            if domain := values.get("timestamp_domain"):
                return "system" not in domain.lower()
    return None


def unpacked_chunk(data: bytes) -> bytes:
    """rosbags would unpack a chunk whole, whatever its size."""
    if data.startswith((b"BZh", _LZ4_MAGIC)):
        unpacker = bz2.BZ2Decompressor() if data.startswith(b"BZh") else lz4.frame.LZ4FrameDecompressor()
        data = unpacker.decompress(data, MAX_CHUNK_BYTES + 1)
    if len(data) > MAX_CHUNK_BYTES:
        raise Refusal.of("bag_part_too_large", most_mb=MAX_CHUNK_BYTES // 10**6)
    return data


def _topics(reader: AnyReader, *endings: str) -> list[Connection]:
    return [topic for topic in reader.connections if topic.topic.endswith(endings)]


def _message(reader: AnyReader, topic: Connection, raw: bytes) -> Any:
    if raw[:4] == _ZSTD_MAGIC:
        raw = zstandard.ZstdDecompressor().stream_reader(raw).read(2 * MAX_FRAME_PIXELS + 1000)
    return reader.deserialize(raw, topic.msgtype)


def _all(reader: AnyReader, if_none: str, *endings: str) -> list[Any]:
    topics = _topics(reader, *endings)
    if topics and (found := [_message(reader, topic, raw) for topic, _, raw in reader.messages(topics)]):
        return found
    raise Refusal.of(if_none)


def _key_values(text: str) -> dict[str, str]:
    return {key.lower(): value for key, _, value in (pair.partition("=") for pair in text.split(";"))}


def _intrinsics(reader: AnyReader) -> Intrinsics:
    settings = _all(reader, "realsense_no_units", "option/Depth Units/value", "option/Depth_Units/value")
    unit_m = round(float(settings[0].data), 9)
    for setting in settings[1:]:
        _check_unit(float(setting.data), unit_m)
    info = _all(reader, "realsense_no_lens", "Depth_0/info/camera_info", "Depth_0/camera_info")[0]
    if reader.is2:
        values = _key_values(info.data)
        fx, fy, cx, cy = (float(values[key]) for key in ("fx", "fy", "ppx", "ppy"))
    else:
        fx, fy, cx, cy = (float(info.K[index]) for index in (0, 4, 2, 5))
    return Intrinsics(fx, fy, cx, cy, unit_m)


def _check_unit(later_m: float, unit_m: float) -> None:
    """The unit can change in mid-stream, and newer SDKs say so only on each frame. They write six decimals, or 0."""
    if later_m and abs(later_m - unit_m) > 1e-6:
        raise Refusal.of("depth_units_changed")


def _pixels(image: Any) -> np.ndarray:
    if hasattr(image, "format"):
        return decode_png(image.data[_COMPRESSED_DEPTH_HEADER_BYTES:].tobytes(), Finding("name_realsense_frame"))
    if image.encoding.lower() not in ("mono16", "16uc1", "z16"):
        raise Refusal.of("realsense_not_16_bit")
    rows = image.data[: image.height * image.step].reshape(image.height, image.step)[:, : 2 * image.width]
    return np.ascontiguousarray(rows).view(">u2" if image.is_bigendian else "<u2").astype(np.uint16, copy=False)


def _stamp_s(image: Any) -> float:
    return image.header.stamp.sec + image.header.stamp.nanosec / 1e9


def _ros1_frames(reader: AnyReader, images: list[Connection], unit_m: float) -> Iterator[Frame]:
    for topic, _, raw in reader.messages(images):
        end = _ros1_image_length(raw)
        if len(raw) == end + 4:
            _check_unit(struct.unpack_from("<f", raw, end)[0], unit_m)
        image = _message(reader, topic, raw[:end])
        yield Frame(_stamp_s(image), _pixels(image))


def _ros1_image_length(raw: bytes) -> int:
    """Where the pixels end. Newer SDKs append the depth unit, which rosbags rejects."""
    position = 0
    for fixed_bytes in (12, 8, 5):  # before the frame id, the encoding and the pixels
        position += fixed_bytes + 4 + struct.unpack_from("<I", raw, position + fixed_bytes)[0]
    return position


def _ros2_frames(reader: AnyReader, images: list[Connection], unit_m: float) -> Iterator[Frame]:
    """Each image shares its message time with its metadata, which holds the camera's own clock."""
    camera_time_s = {}
    if metadata := _topics(reader, "Depth_0/image/metadata"):
        for topic, message_ns, raw in reader.messages(metadata):
            values = _key_values(_message(reader, topic, raw).data)
            _check_unit(float(values.get("depth_units") or 0), unit_m)
            if stamp_ms := values.get("timestamp"):
                camera_time_s[message_ns] = float(stamp_ms) / 1000
    for topic, message_ns, raw in reader.messages(images):
        image = _message(reader, topic, raw)
        if not camera_time_s:
            yield Frame(_stamp_s(image), _pixels(image))
        elif message_ns in camera_time_s:  # never mix the two clocks
            yield Frame(camera_time_s[message_ns], _pixels(image))
