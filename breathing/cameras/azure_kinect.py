"""Azure Kinect, through pyk4a."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from breathing.errors import Refusal
from breathing.frames import Frame, Intrinsics, Recording

INSTALL = "For an Azure Kinect, install the Azure Kinect Sensor SDK 1.4, then run “pip install pyk4a”."
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 5000, 1000


@contextmanager
def connect(argument: str, cue: object = None) -> Iterator[Recording]:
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
    device = pyk4a.PyK4A(config)
    try:
        try:
            device.start()
            (fx, _, cx), (_, fy, cy), _ = device.calibration.get_camera_matrix(pyk4a.CalibrationType.DEPTH).tolist()
        except pyk4a.K4AException as error:
            raise Refusal(
                "No Azure Kinect could be opened. Connect its power supply and a USB 3 port, and close other "
                "programs that use it."
            ) from error
        yield Recording(Intrinsics(fx, fy, cx, cy), _frames(device, pyk4a.K4AException))
    finally:
        if device.opened:
            with suppress(pyk4a.K4AException):
                (device.stop if device.is_running else device.close)()


def _frames(device: Any, failure: type[Exception]) -> Iterator[Frame]:
    timeout_ms = _FIRST_FRAME_MS
    try:
        while True:
            capture, timeout_ms = device.get_capture(timeout_ms), _NEXT_FRAME_MS
            if capture.depth is not None:
                yield Frame(capture.depth_timestamp_usec / 1e6, capture.depth.copy())
    except failure as error:
        raise Refusal("The Azure Kinect stopped sending frames. Check its power and USB cables.") from error
