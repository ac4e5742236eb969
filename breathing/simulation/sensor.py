"""What a depth camera makes of a scene: noise, holes and edges, by time of flight or by stereo."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np

from breathing.frames import Intrinsics

# A RealSense D435's noise comes in blobs, and grows with the square of the distance. These sizes give the mean of a
# chest the 0.5 mm at 1 m of real recordings.
_STEREO_MM_AT_1_M, _BLOB_PX = 4.0, 4.5
# Guesses, as shares of that noise: a part that lingers for some frames, and waves fixed to the projector's pattern.
_LINGERING, _LINGERS_FRAMES, _WAVES = 0.2, 6, 0.2
_BASELINE_M = 0.05
_ROOM_FRAMES = 24  # the room does not move, so its frames are drawn once and dealt at random


@dataclass(frozen=True)
class Lens:
    width: int
    height: int
    focal_length_px: float
    fps: float = 30.0
    stereo: bool = False
    noise_scale: float = 1.0

    @property
    def intrinsics(self) -> Intrinsics:
        return Intrinsics(self.focal_length_px, self.focal_length_px, self.width / 2, self.height / 2)

    def noise_mm(self, depth_m: Any) -> Any:
        """Of a pixel. By time of flight it is about 1.5 mm at 1.5 m, as the thesis measured for a Kinect v2."""
        fixed_mm, growing_mm = (0, _STEREO_MM_AT_1_M) if self.stereo else (0.8, 0.3)
        return self.noise_scale * fixed_mm + self.noise_scale * growing_mm * depth_m * depth_m


KINECT_V2 = Lens(512, 424, 365.0)
REALSENSE = Lens(848, 480, 425.0, stereo=True)
SMALL_CAMERA = Lens(160, 144, 160.0)  # quick to simulate, for the demo and for tests


def blotches(rng: np.random.Generator, shape: tuple[int, ...], size_px: float) -> np.ndarray:
    """Smooth on this scale, with a standard deviation of one."""
    field: np.ndarray = rng.standard_normal(shape, np.float32)
    field = cv2.GaussianBlur(field, (0, 0), size_px) if size_px else field
    return field / field.std()


@cache
def _stock(rows: int, columns: int, size_px: float) -> np.ndarray:
    """Noise is cut from this at random, because drawing it afresh would cost more than the frame."""
    return blotches(np.random.default_rng(0), (rows + 1000, columns + 1000), size_px)


class Sensor:
    """`still_m` is the scene with nothing that moves. Only its part `near` changes, where `dark` marks dark cloth."""

    def __init__(
        self, lens: Lens, still_m: np.ndarray, near: tuple[slice, slice], dark: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._lens, self._near, self._rng, self._count = lens, near, rng, 0
        # Dark or shiny spots return a reading only now and then. Dark cloth has more, and some that never do.
        spots = cv2.resize(rng.standard_normal((40, 30), dtype=np.float32), dark.shape[::-1])
        self._hole_above = np.where(dark, 0.6 - 2.2 * spots, np.where(spots > 1.7, -0.3, 2.7)).astype(np.float32)
        self._roughness = 1 + dark.astype(np.float32)
        self._waves = self._lingering = _WAVES * self._random(dark.shape, _BLOB_PX)
        self._dither = rng.random(still_m.shape, np.float32)
        room_mm, noise_mm = 1000 * np.minimum(still_m, 60) + 0.5, lens.noise_mm(np.minimum(still_m, 10))
        self._rooms = [
            (room_mm + noise_mm * self._random(still_m.shape, _BLOB_PX * lens.stereo)).astype(np.uint16)
            * (self._random(still_m.shape) < 2.7)
            for _ in range(_ROOM_FRAMES)
        ]

    def read_mm(self, near_m: np.ndarray, shift_mm: float) -> np.ndarray:
        frame = self._rooms[self._rng.integers(_ROOM_FRAMES)].copy()
        seen = self._random(near_m.shape) < self._hole_above
        if self._lens.stereo:
            if not self._count % _LINGERS_FRAMES:
                self._lingering = self._waves + _LINGERING * self._random(near_m.shape, _BLOB_PX)
            self._count += 1
            noise = self._random(near_m.shape, _BLOB_PX) + self._lingering
            # What lies just left of something nearer is hidden from the second lens.
            there = np.arange(near_m.shape[1], dtype=np.float32) - _BASELINE_M * self._lens.focal_length_px / near_m
            seen &= there <= np.minimum.accumulate(there[:, ::-1], axis=1)[:, ::-1] + 0.5
        else:
            noise = self._random(near_m.shape)
        # A pixel on an edge sees both sides of it, and reports something between them.
        blurred_m = cv2.blur(near_m, (3, 3))
        near_m = np.where(
            (cv2.absdiff(blurred_m, near_m) > 0.03) & (self._random(near_m.shape) > 0.5), blurred_m, near_m
        )
        shared_mm = np.float32(self._rng.normal(0.5, 0.03))
        noisy_mm = 1000 * near_m + noise * self._roughness * self._lens.noise_mm(near_m) + shared_mm
        frame[self._near] = noisy_mm.astype(np.uint16) * seen
        if shift_mm:
            whole_mm = int(np.floor(shift_mm))
            frame = (frame.view(np.int16) + whole_mm + (self._dither < shift_mm - whole_mm)).view(np.uint16) * (
                frame > 0
            )
        return frame

    def _random(self, shape: tuple[int, ...], size_px: float = 0) -> np.ndarray:
        top, left = self._rng.integers(1000, size=2)
        return _stock(self._lens.height, self._lens.width, size_px)[top : top + shape[0], left : left + shape[1]]
