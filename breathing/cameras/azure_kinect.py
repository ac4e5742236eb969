"""Azure Kinect, through pyk4a. `azure-kinect:1` picks the second of several."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Frame, Intrinsics, Recording
from breathing.rig import Photo, lens

INSTALL = Finding("install_azure_kinect")
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 5000, 1000
_LASER_TURN_US = 160


@contextmanager
def connect(number: str, cue: object = None) -> Iterator[Recording]:
    with _started(number, synchronised=True) as (pyk4a, device, intrinsics):
        captures = _captures(device, pyk4a.K4AException)
        frames = (Frame(one.depth_timestamp_usec / 1e6, one.depth.copy()) for one in captures)
        yield Recording(intrinsics, frames, own_clock=True)


def photograph(number: str) -> Photo:
    with _started(number, synchronised=False) as (pyk4a, device, intrinsics):
        rational = device.calibration.get_distortion_coefficients(pyk4a.CalibrationType.DEPTH)
        captures = (one for one in _captures(device, pyk4a.K4AException) if one.ir is not None)
        shots = ((one.ir.copy(), one.depth.copy()) for one in captures)
        return Photo.of_burst(shots, intrinsics, lens.from_rational(rational))


@contextmanager
def _started(number: str, synchronised: bool) -> Iterator[tuple[Any, Any, Intrinsics]]:
    if number and not number.isdecimal():
        raise Refusal.of("azure_kinect_number")
    try:
        import pyk4a
    except ImportError as error:
        raise Refusal.of("sdk_not_loaded", package="pyk4a", cause=error, remedy=INSTALL) from error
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
            device.open()
            if synchronised:
                _follow_sync_cable(pyk4a, config, *device.sync_jack_status)
            device.start()
            (fx, _, cx), (_, fy, cy), _ = device.calibration.get_camera_matrix(pyk4a.CalibrationType.DEPTH).tolist()
        except pyk4a.K4AException as error:
            raise Refusal.of("azure_kinect_not_opened") from error
        yield pyk4a, device, Intrinsics(fx, fy, cx, cy)
    finally:
        if device.opened:
            with suppress(pyk4a.K4AException):
                (device.stop if device.is_running else device.close)()


def _follow_sync_cable(pyk4a: Any, config: Any, cable_in: bool, cable_out: bool) -> None:
    """Two cameras blind each other unless a cable makes their lasers take turns."""
    if cable_in:
        config.wired_sync_mode = pyk4a.WiredSyncMode.SUBORDINATE
        config.subordinate_delay_off_master_usec = _LASER_TURN_US
    elif cable_out:  # the pulses come from the colour camera, whose pictures are never read
        config.wired_sync_mode = pyk4a.WiredSyncMode.MASTER
        config.color_resolution, config.color_format = pyk4a.ColorResolution.RES_720P, pyk4a.ImageFormat.COLOR_MJPG


def _captures(device: Any, failure: type[Exception]) -> Iterator[Any]:
    timeout_ms = _FIRST_FRAME_MS
    try:
        while True:
            capture, timeout_ms = device.get_capture(timeout_ms), _NEXT_FRAME_MS
            if capture.depth is not None:
                yield capture
    except failure as error:
        raise Refusal.of("azure_kinect_stopped") from error
