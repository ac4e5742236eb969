"""Kinect v2, through kinect-next, which captures only on Windows.

Its pictures are mirror images, unlike any other camera's, so they are flipped here.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Frame, Intrinsics, Recording
from breathing.rig import Photo

INSTALL = Finding("install_kinect_v2")
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 8000, 1000
_WIDTH = 512


@contextmanager
def connect(argument: str, cue: object = None) -> Iterator[Recording]:
    with _started(infrared=False) as (_, intrinsics, sets):
        frames = (Frame(one.depth.relative_time_ns / 1e9, one.depth.data).flipped() for one in sets)
        yield Recording(intrinsics, frames, own_clock=True)


def photograph(argument: str) -> Photo:
    with _started(infrared=True) as (sensor, intrinsics, sets):
        lens = sensor.mapper._native.get_depth_camera_intrinsics()  # the public call leaves out the distortion
        radial = lens.RadialDistortionSecondOrder, lens.RadialDistortionFourthOrder, lens.RadialDistortionSixthOrder
        shots = ((one.infrared.data[:, ::-1], one.depth.data[:, ::-1]) for one in sets if one.infrared is not None)
        return Photo.of_burst(shots, intrinsics, (radial[0], radial[1], 0.0, 0.0, radial[2]))


@contextmanager
def _started(infrared: bool) -> Iterator[tuple[Any, Intrinsics, Iterator[Any]]]:
    if not sys.platform.startswith("win"):
        raise Refusal(INSTALL)
    import kinect_next

    kinds = kinect_next.StreamType
    try:
        with kinect_next.KinectSensor(kinds.DEPTH | kinds.INFRARED if infrared else kinds.DEPTH) as sensor:
            # The runtime knows the lens only once the sensor is streaming.
            sensor.wait_for_frames(_FIRST_FRAME_MS)
            intrinsics = Intrinsics(*sensor.mapper.get_depth_camera_intrinsics()).flipped(_WIDTH)
            yield sensor, intrinsics, _frame_sets(sensor, kinect_next.KinectError)
    except kinect_next.KinectError as error:
        raise Refusal.of("kinect_v2_not_opened", cause=error) from error


def _frame_sets(sensor: Any, failure: type[Exception]) -> Iterator[Any]:
    try:
        while True:
            if (frames := sensor.wait_for_frames(_NEXT_FRAME_MS)).depth is not None:
                yield frames
    except failure as error:
        raise Refusal.of("camera_stopped", camera="Kinect v2") from error
