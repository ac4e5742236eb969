"""Orbbec's Femto Bolt and Gemini 330 series, through pyorbbecsdk 2. `orbbec:SERIAL` picks one of several."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Frame, Intrinsics, Recording
from breathing.rig import Photo, lens

_NAME = "Orbbec camera"
INSTALL = Finding("install_sdk", camera=_NAME, command="pip install --no-deps pyorbbecsdk2")
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 5000, 1000
# By default the SDK scans the network for cameras, and writes a log in the working folder. Its switch for the scan
# starts one before it takes effect, so only a settings file prevents it.
_SETTINGS = """<Config>
<Log><FileLogLevel>5</FileLogLevel></Log>
<Device><EnumerateNetDevice>false</EnumerateNetDevice></Device>
</Config>"""


@contextmanager
def connect(serial: str, cue: object = None) -> Iterator[Recording]:
    with _started(serial, infrared=False) as (*_, intrinsics, shots):
        frames = (Frame(depth.get_timestamp_us() / 1e6, _pixels(depth)) for depth, _ in shots)
        yield Recording(intrinsics, frames, own_clock=True)


def photograph(serial: str) -> Photo:
    """A stereo camera's projector gives the depth but spoils the picture, so it is switched off for that."""
    with _started(serial, infrared=True) as (ob, device, profile, intrinsics, shots):
        bent = profile.get_distortion()
        distortion = lens.from_rational([bent.k1, bent.k2, bent.p1, bent.p2, bent.k3, bent.k4, bent.k5, bent.k6])
        pictures = ((_pixels(infrared), _pixels(depth)) for depth, infrared in shots if infrared is not None)
        photo = Photo.of_burst(pictures, intrinsics, distortion)
        projector = ob.OBPropertyID.OB_PROP_LASER_CONTROL_INT
        if not device.is_property_supported(projector, ob.OBPermissionType.PERMISSION_WRITE):
            return photo
        try:
            device.set_int_property(projector, 0)
            try:
                return replace(photo, picture=Photo.of_burst(pictures, intrinsics, distortion).picture)
            finally:
                device.set_int_property(projector, 1)
        except (ob.OBError, RuntimeError) as error:
            raise Refusal.of("projector_stuck", camera=_NAME, cause=error) from error


def _pixels(frame: Any) -> np.ndarray:
    """Of one byte or two. They are copied, since the SDK uses its buffers again."""
    rows = np.array(frame.get_data(), np.uint8).reshape(frame.get_height(), -1)
    return rows if rows.shape[1] == frame.get_width() else rows.view("<u2")


@cache
def _context(ob: Any) -> Any:
    """Kept for good: the SDK returns to its default settings when its last context goes."""
    with tempfile.TemporaryDirectory() as folder:
        (settings := Path(folder, "settings.xml")).write_text(_SETTINGS)
        return ob.Context(str(settings))


@contextmanager
def _started(serial: str, infrared: bool) -> Iterator[tuple[Any, Any, Any, Intrinsics, Iterator[tuple[Any, Any]]]]:
    try:
        import pyorbbecsdk as ob
    except ImportError as error:
        raise Refusal.of("sdk_not_loaded", package="pyorbbecsdk", cause=error, remedy=INSTALL) from error
    failures = (ob.OBError, RuntimeError)  # the bindings translate only some of the SDK's errors
    try:
        device = _device(ob, serial)
        pipeline, config = ob.Pipeline(device), ob.Config()
        profile = pipeline.get_stream_profile_list(ob.OBSensorType.DEPTH_SENSOR).get_default_video_stream_profile()
        config.enable_stream(profile)
        if infrared:
            config.enable_stream(_infrared_profile(ob, device, pipeline, profile))
        optics = profile.get_intrinsic()
        pipeline.start(config)
    except failures as error:
        raise Refusal.of("camera_not_opened", camera=_NAME, cause=error) from error
    try:
        shots = _shots(pipeline, failures)
        first = next(shots)  # only a frame tells the depth's unit
        unit_m = round(first[0].get_depth_scale() / 1000, 9)
        yield ob, device, profile, Intrinsics(optics.fx, optics.fy, optics.cx, optics.cy, unit_m), chain([first], shots)
    finally:
        with suppress(*failures):  # it may have been unplugged
            pipeline.stop()


def _device(ob: Any, serial: str) -> Any:
    devices = _context(ob).query_devices()
    for index in range(devices.get_count()):
        if serial in ("", devices.get_device_serial_number_by_index(index)):
            device = devices.get_device_by_index(index)
            for mirror in (ob.OBPropertyID.OB_PROP_DEPTH_MIRROR_BOOL, ob.OBPropertyID.OB_PROP_IR_MIRROR_BOOL):
                if device.is_property_supported(mirror, ob.OBPermissionType.PERMISSION_WRITE):
                    device.set_bool_property(mirror, False)
            return device
    raise Refusal.of("camera_not_found", camera=f"{_NAME} {serial}".strip())


def _infrared_profile(ob: Any, device: Any, pipeline: Any, depth: Any) -> Any:
    """The picture whose pixels are the depth's: a time-of-flight camera's only one, or a stereo camera's left."""
    sensors, kinds = device.get_sensor_list(), ob.OBSensorType
    is_stereo = kinds.LEFT_IR_SENSOR in map(sensors.get_type_by_index, range(sensors.get_count()))
    kind, layout = (kinds.LEFT_IR_SENSOR, ob.OBFormat.Y8) if is_stereo else (kinds.IR_SENSOR, ob.OBFormat.Y16)
    profiles = pipeline.get_stream_profile_list(kind)
    return profiles.get_video_stream_profile(depth.get_width(), depth.get_height(), layout, depth.get_fps())


def _shots(pipeline: Any, failures: tuple[type[Exception], ...]) -> Iterator[tuple[Any, Any]]:
    """Each depth frame with its infrared frame, if there is one. The SDK gives None when no frame comes in time."""
    timeout_ms = _FIRST_FRAME_MS
    with suppress(*failures):
        while (frames := pipeline.wait_for_frames(timeout_ms)) is not None:
            timeout_ms = _NEXT_FRAME_MS
            if (depth := frames.get_depth_frame()) is not None:
                yield depth, frames.get_ir_frame() or frames.get_left_ir_frame()
    raise Refusal.of("camera_stopped", camera=_NAME)
