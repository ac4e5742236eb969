"""The frames of a monitoring session: where they come from, and how they are kept if that was asked for."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from breathing.cameras import open_camera
from breathing.cameras.replay import paced
from breathing.cameras.webcam import open_webcam
from breathing.frames import Frame, Intrinsics
from breathing.monitoring import Picture
from breathing.recordings import native
from breathing.report.picture import as_jpeg, depth_picture
from breathing.scenes import seated_scene
from patients.monitoring.limits import KEPT_FRAMES_PER_S, VIDEO_BITS_PER_S
from worker.station.spool import LEAST_FREE_BYTES

_PREVIEW_WIDTH = 480
_SCENE_S = 1200
_FULL = "The station's disk filled, so only the earlier frames were kept. The measurement is whole. Free some space."


class Source(NamedTuple):
    frames: Iterator[Any]  # each a Frame, or with no intrinsics a Picture
    intrinsics: Intrinsics | None = None
    simulated: bool = False


@contextmanager
def open_source(camera: str) -> Iterator[Source]:
    kind, _, argument = camera.partition(":")
    if kind == "webcam":
        with open_webcam(argument) as video:
            yield Source(video.pictures)
    elif kind == "simulated":
        pauses = [(at_s, at_s + 14.0) for at_s in range(70, _SCENE_S, 240)]
        scene = seated_scene(15, _SCENE_S, pauses=pauses, distance_m=1.2, size=(320, 264), fps=15, noise_mm=0.5)
        endless = (Frame(n * _SCENE_S + one.time_s, one.depth) for n in count() for one in scene.recording().frames)
        yield Source(paced(endless), scene.intrinsics, simulated=True)
    else:
        with open_camera(camera) as recording:
            yield Source(recording.frames, recording.intrinsics, recording.simulated)


def preview_of(frame: Frame | Picture, intrinsics: Intrinsics | None) -> bytes:
    if isinstance(frame, Picture):
        skip = max(1, frame.pixels.shape[1] // _PREVIEW_WIDTH)
        return as_jpeg(np.ascontiguousarray(frame.pixels[::skip, ::skip]), 70)
    assert intrinsics
    depth_m = frame.depth * np.float32(intrinsics.depth_unit_m)
    seen_m = depth_m[::8, ::8][depth_m[::8, ::8] > 0]
    return as_jpeg(depth_picture(depth_m, np.percentile(seen_m, 10) if len(seen_m) else 1.5, None, _PREVIEW_WIDTH), 70)


class FrameKeeper(ExitStack):
    """Writes depth as .pftr and a webcam as Matroska. Both open up to where they were cut off."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.problem = ""
        self._path = path
        self._writer: Any = None
        self._slot = -1

    def add(self, frame: Frame | Picture, source: Source) -> None:
        slot = int(frame.time_s * KEPT_FRAMES_PER_S)
        if self.problem or slot <= self._slot:
            return
        self._slot = slot
        try:
            if shutil.disk_usage(self._path.parent).free < LEAST_FREE_BYTES:  # the traces come first
                self.problem = _FULL
                return
            self._writer = self._writer or self._open(source)
            self._writer.add(frame)
        except OSError:
            self.problem = _FULL

    def _open(self, source: Source) -> Any:
        self._path.touch(mode=0o600)
        file = self.enter_context(self._path.open("wb"))
        writer = native.Writer(file, source.intrinsics, source.simulated) if source.intrinsics else _VideoWriter(file)
        self.callback(writer.finish)
        return writer


class _VideoWriter:
    def __init__(self, file: Any) -> None:
        import av

        self._container = av.open(file, "w", format="matroska")
        options = {"preset": "ultrafast", "tune": "zerolatency", "crf": "20", "g": "50"}
        options |= dict.fromkeys(("maxrate", "bufsize"), str(VIDEO_BITS_PER_S))
        self._stream = self._container.add_stream("libx264", KEPT_FRAMES_PER_S, options)
        self._stream.codec_context.time_base = Fraction(1, 1000)

    def add(self, picture: Picture) -> None:
        import av

        frame = av.VideoFrame.from_ndarray(picture.pixels, "bgr24" if picture.pixels.ndim == 3 else "gray")
        if not self._stream.codec_context.is_open:
            self._stream.width, self._stream.height = frame.width // 2 * 2, frame.height // 2 * 2
        frame.pts, frame.time_base = round(1000 * picture.time_s), Fraction(1, 1000)
        self._container.mux(self._stream.encode(frame))

    def finish(self) -> None:
        self._container.mux(self._stream.encode())
        self._container.close()
