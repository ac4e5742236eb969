"""Kinect v2, through kinect-next, which captures only on Windows."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from breathing.errors import Refusal
from breathing.frames import Frame, Intrinsics, Recording

INSTALL = (
    "For a Kinect v2, use Windows, install the Kinect for Windows Runtime 2.0, then run “pip install kinect-next”."
)
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 8000, 1000


@contextmanager
def connect(argument: str, cue: object = None) -> Iterator[Recording]:
    if not sys.platform.startswith("win"):
        raise Refusal(INSTALL)
    import kinect_next

    try:
        with kinect_next.KinectSensor(kinect_next.StreamType.DEPTH) as sensor:
            # The runtime knows the lens only once the sensor is streaming.
            sensor.wait_for_frames(_FIRST_FRAME_MS)
            intrinsics = Intrinsics(*sensor.mapper.get_depth_camera_intrinsics())
            yield Recording(intrinsics, _frames(sensor, kinect_next.KinectError))
    except kinect_next.KinectError as error:
        raise Refusal(
            f"No Kinect v2 could be opened ({error}). Connect its adapter's power and a USB 3 port."
        ) from error


def _frames(sensor: Any, failure: type[Exception]) -> Iterator[Frame]:
    try:
        while True:
            if (depth := sensor.wait_for_frames(_NEXT_FRAME_MS).depth) is not None:
                yield Frame(depth.relative_time_ns / 1e9, depth.data)
    except failure as error:
        raise Refusal("The Kinect v2 stopped sending frames. Check its power and USB cables.") from error
