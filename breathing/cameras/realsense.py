"""Intel RealSense, through pyrealsense2. `realsense:SERIAL` picks one of several."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Frame, Intrinsics, Recording
from breathing.rig import Photo, lens

_NAME = "RealSense camera"
INSTALL = Finding("install_realsense")
_FIRST_FRAME_MS, _NEXT_FRAME_MS = 5000, 1000


@contextmanager
def connect(serial: str, cue: object = None, context: Any = None) -> Iterator[Recording]:
    """`context` is an rs.context, so that a software device can stand in for a camera."""
    with _started(serial, context, infrared=False) as (rs, _, _, intrinsics, frames):

        def depths() -> Iterator[Frame]:
            for frame in frames:
                # With no frame metadata, the SDK gives the time of arrival, and says so only here.
                recording.own_clock = frame.get_frame_timestamp_domain() != rs.timestamp_domain.system_time
                yield Frame(frame.get_timestamp() / 1000, _pixels(frame))

        yield (recording := Recording(intrinsics, depths()))


def photograph(serial: str, context: Any = None) -> Photo:
    """The projector's dots give the depth but spoil the picture, so it is switched off for that."""
    with _started(serial, context, infrared=True) as (rs, sensor, profile, intrinsics, frames):
        pixels = lens.sample_rays() * (intrinsics.fx, intrinsics.fy) + (intrinsics.cx, intrinsics.cy)
        ideal = [rs.rs2_deproject_pixel_to_point(profile.get_intrinsics(), pixel, 1)[:2] for pixel in pixels.tolist()]
        distortion = lens.fit_distortion(np.array(ideal), lens.sample_rays())
        shots = _shots(rs, frames)
        photo = Photo.of_burst(shots, intrinsics, distortion)
        if not sensor.supports(emitter := rs.option.emitter_enabled):
            return photo
        try:
            usual = sensor.get_option(emitter)
            sensor.set_option(emitter, 0)
            try:
                return replace(photo, picture=Photo.of_burst(shots, intrinsics, distortion).picture)
            finally:
                sensor.set_option(emitter, usual)
        except RuntimeError as error:
            raise Refusal.of("projector_stuck", camera=_NAME, cause=error) from error


def _pixels(frame: Any) -> np.ndarray:
    return np.array(frame.get_data())


def _shots(rs: Any, frames: Iterator[Any]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    depth = None
    for frame in frames:
        if frame.get_profile().stream_type() == rs.stream.depth:
            depth = _pixels(frame)
        elif depth is not None:
            yield _pixels(frame), depth


@contextmanager
def _started(serial: str, context: Any, infrared: bool) -> Iterator[tuple[Any, Any, Any, Intrinsics, Iterator[Any]]]:
    try:
        import pyrealsense2 as rs
    except ImportError as error:
        raise Refusal.of(
            "sdk_not_loaded", package="pyrealsense2", cause=error, remedy=Finding("install_libusb")
        ) from error
    try:
        context = context or rs.context()
        sensor, profile = _best_stream(rs, context, serial)
        if sensor.supports(rs.option.global_time_enabled):
            sensor.set_option(rs.option.global_time_enabled, 0)  # the camera's own clock, which is never stepped
        _lessen_noise(rs, sensor)
        optics, unit_m = profile.get_intrinsics(), round(sensor.get_option(rs.option.depth_units), 9)
        intrinsics = Intrinsics(optics.fx, optics.fy, optics.ppx, optics.ppy, unit_m)
        queue = rs.frame_queue(30, keep_frames=True)
        sensor.open([profile, _infrared_stream(rs, sensor, profile)] if infrared else profile)
    except RuntimeError as error:
        raise Refusal.of("camera_not_opened", camera=_NAME, cause=error) from error
    try:
        with suppress(RuntimeError):  # then no frame comes, which is reported
            sensor.start(queue)
        yield rs, sensor, profile, intrinsics, _frames(queue)
    finally:
        for release in (sensor.stop, sensor.close):
            with suppress(RuntimeError):  # it may have been unplugged
                release()


def _lessen_noise(rs: Any, sensor: Any) -> None:
    """The projector's dots are all the texture that a plain shirt has, and another program may have dimmed them.

    The SDK's temporal filter is left off, as it would blunt the blast.
    """
    for option in (rs.option.emitter_enabled, rs.option.enable_auto_exposure, rs.option.laser_power):
        with suppress(RuntimeError):  # a played file lists its options, but cannot set them
            if sensor.supports(option):
                sensor.set_option(option, sensor.get_option_range(option).max if option == rs.option.laser_power else 1)


def _best_stream(rs: Any, context: Any, serial: str) -> tuple[Any, Any]:
    """16-bit depth at its makers' best size: 1280 pixels wide for a D415, and 848 for the others.

    Sixty frames a second give a blow twice the frames to average, so they are taken where that size has them.
    """
    streams = [
        (sensor, profile.as_video_stream_profile(), _best_width(rs, device))
        for device in context.query_devices()
        if not serial or device.get_info(rs.camera_info.serial_number) == serial
        for sensor in device.query_sensors()
        for profile in sensor.get_stream_profiles()
        if profile.stream_type() == rs.stream.depth and profile.format() == rs.format.z16
    ]
    if not streams:
        raise Refusal(Finding("camera_not_found", camera=f"{_NAME} {serial}".strip()), Finding("l515_needs_old_sdk"))
    return min(
        streams, key=lambda one: (max(30 - one[1].fps(), 0), abs(one[1].width() - one[2]), abs(one[1].fps() - 60))
    )[:2]


def _best_width(rs: Any, device: Any) -> int:
    return 1280 if device.supports(rs.camera_info.name) and "D415" in device.get_info(rs.camera_info.name) else 848


def _infrared_stream(rs: Any, sensor: Any, depth: Any) -> Any:
    """The left imager's, which has the lowest index, and whose pixels are the depth's."""
    wanted = (rs.stream.infrared, rs.format.y8, depth.width(), depth.height(), depth.fps())
    videos = [one.as_video_stream_profile() for one in sensor.get_stream_profiles()]
    fitting = [
        one for one in videos if (one.stream_type(), one.format(), one.width(), one.height(), one.fps()) == wanted
    ]
    if not fitting:
        raise Refusal.of("realsense_no_infrared")
    return min(fitting, key=lambda one: one.stream_index())


def _frames(queue: Any) -> Iterator[Any]:
    timeout_ms = _FIRST_FRAME_MS
    try:
        while True:
            frame, timeout_ms = queue.wait_for_frame(timeout_ms), _NEXT_FRAME_MS
            yield frame
    except RuntimeError as error:
        raise Refusal.of("camera_stopped", camera=_NAME) from error
