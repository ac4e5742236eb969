"""Azure Kinect .mkv recordings, read without the SDK."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Frame, Intrinsics, Recording

# Depth mode: the sensor's size in that mode's pixels, and the image's offset within it.
_MODES = {
    "NFOV_UNBINNED": (1024, 192, 180),
    "NFOV_2X2BINNED": (512, 96, 90),
    "WFOV_UNBINNED": (1024, 0, 0),
    "WFOV_2X2BINNED": (512, 0, 0),
}


@contextmanager
def read(path: Path) -> Iterator[Recording]:
    with path.open("rb") as file, av.open(file, mode="r", format="matroska") as container:
        depth = next((track for track in container.streams.video if track.metadata.get("title") == "DEPTH"), None)
        if depth is None:
            raise Refusal.of("mkv_no_depth")
        duration_s = (container.duration or 0) / av.time_base
        warnings: list[str] = []
        yield Recording(
            _intrinsics(container, depth),
            _frames(container, depth, duration_s, warnings),
            round(duration_s * float(depth.average_rate or 0)) or None,
            warnings=warnings,
            duration_s=duration_s,
        )


def _intrinsics(container: Any, depth: Any) -> Intrinsics:
    attached = [stream for stream in container.streams if stream.metadata.get("filename") == "calibration.json"]
    mode = depth.metadata.get("K4A_DEPTH_MODE")
    if not attached or mode not in _MODES:
        raise Refusal.of("mkv_no_calibration")
    cameras = json.loads(bytes(attached[0].data).rstrip(b"\0"))["CalibrationInformation"]["Cameras"]
    camera = next(camera for camera in cameras if camera["Purpose"].endswith("Depth"))
    scale, crop_x, crop_y = _MODES[mode]
    cx, cy, fx, fy = (fraction * scale for fraction in camera["Intrinsics"]["ModelParameters"][:4])
    return Intrinsics(fx, fy, cx - crop_x - 0.5, cy - crop_y - 0.5)


def _frames(container: Any, depth: Any, duration_s: float, warnings: list[str]) -> Iterator[Frame]:
    time_s = 0.0
    layout = "<u2" if depth.codec_tag == "YUY2" else ">u2"  # early recorders passed depth off as colour
    for packet in container.demux(depth):
        if packet.size and packet.pts is not None:
            time_s = float(packet.pts * packet.time_base)
            yield Frame(time_s, np.frombuffer(packet, layout).reshape(depth.height, depth.width).astype(np.uint16))
    if time_s < duration_s - 1:
        warnings.append(Finding("mkv_cut_short", time_s=time_s, duration_s=duration_s))
