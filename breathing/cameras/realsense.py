"""Intel RealSense, through pyrealsense2. `realsense:SERIAL` picks one of several."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from breathing.errors import Refusal
from breathing.frames import Frame, Intrinsics, Recording

INSTALL = "For a RealSense camera, run “pip install pyrealsense2”."
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 5000, 1000


@contextmanager
def connect(serial: str, cue: object = None, context: Any = None) -> Iterator[Recording]:
    """`context` is an rs.context, so that a software device can stand in for a camera."""
    try:
        import pyrealsense2 as rs
    except ImportError as error:
        raise Refusal(
            f"pyrealsense2 does not load ({error}). Install that library; on Debian, libusb-1.0-0."
        ) from error
    try:
        context = context or rs.context()
        sensor, profile = _best_stream(rs, context, serial)
        if sensor.supports(rs.option.global_time_enabled):
            sensor.set_option(rs.option.global_time_enabled, 0)  # the camera's own clock, which is never stepped
        lens = profile.get_intrinsics()
        intrinsics = Intrinsics(
            lens.fx, lens.fy, lens.ppx, lens.ppy, round(sensor.get_option(rs.option.depth_units), 9)
        )
        queue = rs.frame_queue(30, keep_frames=True)
        sensor.open(profile)
    except RuntimeError as error:
        raise Refusal(
            f"The RealSense camera cannot be opened ({error}). Close other programs that use it, such as RealSense "
            "Viewer. On Linux, install librealsense's udev rules."
        ) from error
    try:
        with suppress(RuntimeError):  # then no frame comes, which is reported
            sensor.start(queue)
        yield Recording(intrinsics, _frames(queue))
    finally:
        for release in (sensor.stop, sensor.close):
            with suppress(RuntimeError):  # it may have been unplugged
                release()


def _best_stream(rs: Any, context: Any, serial: str) -> tuple[Any, Any]:
    """16-bit depth nearest to 30 frames a second and 848 pixels wide, where a D400's depth is best."""
    streams = [
        (sensor, profile.as_video_stream_profile())
        for device in context.query_devices()
        if not serial or device.get_info(rs.camera_info.serial_number) == serial
        for sensor in device.query_sensors()
        for profile in sensor.get_stream_profiles()
        if profile.stream_type() == rs.stream.depth and profile.format() == rs.format.z16
    ]
    if not streams:
        which = f"with serial number {serial} " if serial else ""
        raise Refusal(f"No RealSense camera {which}was found. Plug it straight into a USB 3 port.")
    return min(streams, key=lambda stream: (abs(stream[1].fps() - 30), abs(stream[1].width() - 848)))


def _frames(queue: Any) -> Iterator[Frame]:
    timeout_ms = _FIRST_FRAME_MS
    try:
        while True:
            frame, timeout_ms = queue.wait_for_frame(timeout_ms), _NEXT_FRAME_MS
            yield Frame(frame.get_timestamp() / 1000, np.array(frame.get_data(), np.uint16))
    except RuntimeError as error:
        raise Refusal(
            "The RealSense camera stopped sending frames. Check its USB cable, and plug it in again."
        ) from error
