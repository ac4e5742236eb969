"""Azure Kinect, through pyk4a. `azure-kinect:1` picks the second of several."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cv2
import numpy as np

from breathing.errors import Refusal
from breathing.frames import Frame, Intrinsics, Recording
from breathing.rig import Photo, lens

INSTALL = "For an Azure Kinect, install the Azure Kinect Sensor SDK 1.4, then run “pip install pyk4a”."
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 5000, 1000


@contextmanager
def connect(number: str, cue: object = None) -> Iterator[Recording]:
    with _started(number) as (pyk4a, device, intrinsics):
        captures = _captures(device, pyk4a.K4AException)
        frames = (Frame(one.depth_timestamp_usec / 1e6, one.depth.copy()) for one in captures)
        yield Recording(intrinsics, frames, own_clock=True)


def photograph(number: str) -> Photo:
    with _started(number) as (pyk4a, device, intrinsics):
        # Its lens model has eight coefficients, and a rig keeps five.
        rational = device.calibration.get_distortion_coefficients(pyk4a.CalibrationType.DEPTH)
        ideal = lens.sample_rays()
        seen = cv2.projectPoints(np.c_[ideal, np.ones(len(ideal))], np.zeros(3), np.zeros(3), np.eye(3), rational)[0]
        captures = (one for one in _captures(device, pyk4a.K4AException) if one.ir is not None)
        shots = ((one.ir.copy(), one.depth.copy()) for one in captures)
        return Photo.of_burst(shots, intrinsics, lens.fit_distortion(ideal, seen.reshape(-1, 2)))


@contextmanager
def _started(number: str) -> Iterator[tuple[Any, Any, Intrinsics]]:
    if number and not number.isdecimal():
        raise Refusal("Choose an Azure Kinect by its number, counting from 0, as in azure-kinect:1.")
    try:
        import pyk4a
    except ImportError as error:
        raise Refusal(f"pyk4a cannot find its SDK. {INSTALL}") from error
    # The SDK rejects synchronised images when the colour camera is off.
    config = pyk4a.Config(
        color_resolution=pyk4a.ColorResolution.OFF,
        depth_mode=pyk4a.DepthMode.NFOV_UNBINNED,
        camera_fps=pyk4a.FPS.FPS_30,
        synchronized_images_only=False,
    )
    device = pyk4a.PyK4A(config, device_id=int(number or 0))
    try:
        try:
            device.start()
            (fx, _, cx), (_, fy, cy), _ = device.calibration.get_camera_matrix(pyk4a.CalibrationType.DEPTH).tolist()
        except pyk4a.K4AException as error:
            raise Refusal(
                "No Azure Kinect could be opened. Connect its power supply and a USB 3 port, and close other "
                "programs that use it."
            ) from error
        yield pyk4a, device, Intrinsics(fx, fy, cx, cy)
    finally:
        if device.opened:
            with suppress(pyk4a.K4AException):
                (device.stop if device.is_running else device.close)()


def _captures(device: Any, failure: type[Exception]) -> Iterator[Any]:
    timeout_ms = _FIRST_FRAME_MS
    try:
        while True:
            capture, timeout_ms = device.get_capture(timeout_ms), _NEXT_FRAME_MS
            if capture.depth is not None:
                yield capture
    except failure as error:
        raise Refusal("The Azure Kinect stopped sending frames. Check its power and USB cables.") from error
