"""Pictures from an ordinary camera on this computer."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import cv2

from breathing.errors import Refusal
from breathing.monitoring.video import Picture, Video

_HD = {
    cv2.CAP_PROP_FOURCC: cv2.VideoWriter.fourcc(*"MJPG"),
    cv2.CAP_PROP_FRAME_WIDTH: 1280,
    cv2.CAP_PROP_FRAME_HEIGHT: 720,
}
_PATIENCE_S = 3.0


@contextmanager
def open_webcam(number: int | str = "") -> Iterator[Video]:
    """The first camera is number 0. Reading its pictures raises Refusal if it goes away."""
    if not str(number or 0).isdecimal() or len(str(number)) > 3:
        raise Refusal.of("unknown_webcam", number=number)
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # or each backend complains on stderr
    camera = cv2.VideoCapture(int(number or 0))
    try:
        if not camera.isOpened():
            raise Refusal.of("webcam_not_opened")
        for setting, value in _HD.items():  # a camera that lacks one keeps its own
            camera.set(setting, value)
        yield Video(_pictures(camera))
    finally:
        camera.release()


def _pictures(camera: cv2.VideoCapture) -> Iterator[Picture]:
    """Timed by this computer, because many drivers give no time of their own."""
    start_s = last_s = time.perf_counter()
    while True:
        delivered, pixels = camera.read()
        now_s = time.perf_counter()
        if delivered:
            last_s = now_s
            yield Picture(now_s - start_s, pixels)
        elif now_s - last_s > _PATIENCE_S:
            raise Refusal.of("webcam_stopped")
        else:
            time.sleep(0.05)
