"""The stream that a file, a camera and the simulator all yield."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from breathing.errors import Refusal

MAX_FRAME_PIXELS = 2048 * 2048


@dataclass(frozen=True)
class Intrinsics:
    """A pinhole camera, in pixels, and the size of one step of its depth values."""

    fx: float
    fy: float
    cx: float
    cy: float
    depth_unit_m: float = 0.001

    def __post_init__(self) -> None:
        limits = {"fx": (20, 1e4), "fy": (20, 1e4), "cx": (0, 1e4), "cy": (0, 1e4), "depth_unit_m": (1e-5, 0.02)}
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if not (math.isfinite(value) and low <= value <= high):
                raise Refusal.of("implausible_lens", name=name, value=value, low=low, high=high)

    def flipped(self, width: int) -> Self:
        """For the same pictures with their columns in reverse order."""
        return replace(self, cx=width - 1 - self.cx)


class Box(NamedTuple):
    """A rectangle in pixels. The left and top edges are inside it; the right and bottom are not."""

    x0: float
    y0: float
    x1: float
    y1: float


class Clock(NamedTuple):
    """Takes one clock's readings to another's."""

    offset_s: float = 0.0
    drift: float = 0.0

    def convert(self, time_s: np.ndarray) -> np.ndarray:
        return self.offset_s + (1 + self.drift) * time_s


@dataclass(frozen=True)
class Frame:
    time_s: float
    depth: np.ndarray  # uint16 rows by columns, in the camera's depth units; 0 means no reading

    def flipped(self) -> "Frame":
        return Frame(self.time_s, self.depth[:, ::-1].copy())


@dataclass
class Recording:
    """Frames that can be read once, in order. `warnings` may grow while they are read."""

    intrinsics: Intrinsics
    frames: Iterator[Frame]
    frame_count: int | None = None  # as far as the file tells
    simulated: bool = False
    skeleton_chest: Box | None = None
    warnings: list[str] = field(default_factory=list)
    utc: Clock | None = None  # from the frames' times to seconds since midnight, where the recorder kept both
    duration_s: float | None = None  # where the file tells it before its frames are read
    mirrored: bool = False  # the patient's left is on the picture's left
    own_clock: bool | None = None  # whether the times are the camera's and not a computer's; known after a frame


def check_frame_size(width: int, height: int) -> None:
    if not 0 < width * height <= MAX_FRAME_PIXELS:
        raise Refusal.of("frame_too_large", width=width, height=height)
