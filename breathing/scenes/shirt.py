"""A seated person in a textured shirt before a webcam, as in Massaroni's study."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np

from breathing.monitoring.video import SIMULATED_MARK, Picture
from breathing.scenes.breath import Breathing, Spans, wander
from breathing.scenes.grain import Grain
from breathing.simulation.sensor import blotches

_VIEW_M = 0.9  # the picture's height at the person, from 1.5 m
_CODECS = {
    ".mp4": ("libx264", {"crf": "23", "preset": "veryfast", "g": "60"}),
    ".webm": ("libvpx", {"b": "1500k", "deadline": "realtime", "cpu-used": "8"}),
    ".y4m": ("wrapped_avframe", {}),
}


@dataclass(frozen=True)
class ShirtScene:
    breathing: Breathing
    duration_s: float
    seed: int
    size: tuple[int, int]
    fps: float
    uneven_frames: bool  # as a phone's are, which halves its rate in dim light
    point = (0.5, 0.45)  # the pit of the neck, in shares of the picture

    def pictures(self) -> Iterator[Picture]:
        rng = np.random.default_rng([self.seed, 4])
        width, height = self.size
        rows, columns = np.indices((height, width), np.float32)
        pixel_m = _VIEW_M / height
        x_m, y_m = (columns - self.point[0] * width) * pixel_m, (rows - self.point[1] * height) * pixel_m
        still, body = _portrait(rng, x_m, y_m, pixel_m)
        lift_px = body * np.interp(y_m, [-0.1, 0, 0.08, 0.3, 0.5], [0.1, 0.6, 1, 0.8, 0.2]).astype(np.float32)
        lift_px *= rng.uniform(0.0015, 0.003) / pixel_m
        time_s = np.arange(0, self.duration_s, 1 / self.fps)
        if self.uneven_frames:
            time_s = time_s[(time_s < self.duration_s / 2) | (rng.random(len(time_s)) < 0.5)]
        sway_px = np.array([size_m / pixel_m * wander(rng, time_s, 0.01, 0.3) for size_m in (0.0004, 0.0001)]).T
        light = 1 + 0.01 * wander(rng, time_s, 0.005, 0.1)
        grain = Grain(rng, (height, width), 0.5)
        for at_s, (side, sag), gain in zip(time_s.tolist(), sway_px.tolist(), light.tolist(), strict=True):
            moved = cv2.scaleAdd(lift_px, float(self.breathing.at(at_s)), cv2.scaleAdd(body, sag, rows))
            grey = cv2.remap(
                still, cv2.scaleAdd(body, side, columns), moved, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
            )
            yield Picture(at_s, cv2.addWeighted(grey, gain, grain.next(), 2.0, 0, dtype=cv2.CV_8U))

    def write(self, path: str | Path, quarter_turns: int = 0) -> None:
        """Encode by the name's ending. A turned video is stored on its side, with a note to say so, as a phone's is."""
        import av

        codec, options = _CODECS[Path(path).suffix]
        with av.open(str(path), "w") as container:
            container.metadata["comment"] = SIMULATED_MARK
            stream = container.add_stream(codec, round(self.fps), options)
            assert isinstance(stream, av.VideoStream)
            stream.codec_context.width, stream.codec_context.height = self.size[:: -1 if quarter_turns % 2 else 1]
            stream.codec_context.pix_fmt = "yuv420p"
            if quarter_turns:
                stream.set_display_rotation(90 * quarter_turns)
            for picture in self.pictures():
                stored = np.ascontiguousarray(np.rot90(picture.pixels, -quarter_turns))
                frame = av.VideoFrame.from_ndarray(stored, "gray")
                frame.pts, frame.time_base = round(picture.time_s * round(self.fps)), Fraction(1, round(self.fps))
                container.mux(stream.encode(frame))
            container.mux(stream.encode())


def shirt_scene(
    rate_per_min: float = 15,
    duration_s: float = 60,
    seed: int = 0,
    pauses: Spans = (),
    *,
    size: tuple[int, int] = (1280, 720),
    fps: float = 30,
    uneven_frames: bool = False,
) -> ShirtScene:
    return ShirtScene(Breathing(rate_per_min, duration_s, seed, pauses), duration_s, seed, size, fps, uneven_frames)


def _portrait(
    rng: np.random.Generator, x_m: np.ndarray, y_m: np.ndarray, pixel_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """The picture at rest, and how much of each pixel moves with the person."""
    shirt = (np.abs(x_m) < 0.24) & (y_m > 0.25 * np.abs(x_m) - 0.05) & (np.hypot(x_m, y_m + 0.03) > 0.07)
    skin = (np.hypot(x_m / 0.08, (y_m + 0.19) / 0.115) < 1) | ((np.abs(x_m) < 0.07) & (np.abs(y_m + 0.03) < 0.08))
    weave = 12 * blotches(rng, x_m.shape, 0.002 / pixel_m) + 12 * blotches(rng, x_m.shape, 0.015 / pixel_m)
    stripes = rng.choice([0, 10, 30]) * np.sin(2 * np.pi * (y_m + 0.2 * x_m**2) / rng.uniform(0.02, 0.05))
    room = 170 + 15 * blotches(rng, x_m.shape, 0.02 / pixel_m)
    still = np.select([shirt, skin], [rng.uniform(70, 130) + weave + stripes, 150 + 0.2 * weave], room)
    body = cv2.dilate((shirt | skin).astype(np.float32), np.ones((13, 13), np.uint8))
    return cv2.GaussianBlur(still.astype(np.float32), (0, 0), 0.8), cv2.blur(body, (5, 5))
