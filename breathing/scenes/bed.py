"""A sleeper under a blanket, seen from the ceiling by a structured-light camera, as in Martinez's study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from breathing.frames import Frame, Intrinsics, Recording
from breathing.scenes.breath import Breathing, Spans, frame_times_s
from breathing.scenes.grain import Grain
from breathing.simulation.movement import ease
from breathing.simulation.sensor import blotches

TURN_S = 5.0
_TEXEL_M, _ROOM_M = 0.01, 1.5  # the plan reaches this far from the middle of the bed
_MATTRESS_M = 0.55
_DISPARITY_M = 348.0  # steps of disparity at 1 m, for a PS1080: one step is 46 mm at 4 m


@dataclass(frozen=True)
class BedScene:
    breathing: Breathing
    duration_s: float
    seed: int
    turns_s: Sequence[float]  # when the sleeper starts to turn over
    leaves_s: float  # or to get up; below zero for a bed that is always empty
    distance_m: float
    tilt_deg: float  # from straight down
    size: tuple[int, int]
    fps: float

    @property
    def intrinsics(self) -> Intrinsics:
        focal_px = 0.9 * self.size[0]
        return Intrinsics(focal_px, focal_px, self.size[0] / 2, self.size[1] / 2)

    def recording(self) -> Recording:
        return Recording(self.intrinsics, self._frames(), round(self.duration_s * self.fps), simulated=True)

    def _frames(self) -> Iterator[Frame]:
        rng = np.random.default_rng([self.seed, 3])
        heading = rng.uniform(-0.5, 0.5)
        changes_s = [
            -np.inf,
            *sorted([*(at_s for at_s in self.turns_s if at_s < self.leaves_s), self.leaves_s]),
            np.inf,
        ]
        grain = Grain(rng, self.size[::-1], 1.0)
        stage, before, now = -1, np.empty(0), np.empty(0)
        for time_s in frame_times_s(rng, self.duration_s, self.fps).tolist():
            while time_s >= changes_s[stage + 1]:
                stage += 1
                plan = _bed(rng, on_side=bool((stage + self.seed) % 2), occupied=changes_s[stage] < self.leaves_s)
                before, now = now, self._seen(*plan, heading)
            depth_m = now[0] + float(self.breathing.at(time_s)) * now[1]
            if (share := (time_s - changes_s[stage]) / TURN_S) < 1:
                done = float(ease(np.array(share + 0.08 * np.sin(6 * np.pi * share))))
                depth_m = done * depth_m + (1 - done) * before[0]
            noise = grain.next()
            depth_mm = 1000 * _DISPARITY_M / np.rint(_DISPARITY_M / depth_m + 0.4 * noise)
            yield Frame(time_s, (depth_mm * (noise > -2.6)).astype(np.uint16))

    def _seen(self, height_m: np.ndarray, rise_m: np.ndarray, heading: float) -> np.ndarray:
        """Each pixel's depth at rest, and its change in a breath, by walking each ray down to the surface."""
        camera = self.intrinsics
        rows, columns = np.indices(self.size[::-1])
        turn = cv2.Rodrigues(np.array([0, 0, heading]))[0] @ cv2.Rodrigues(np.radians([self.tilt_deg, 0, 0]))[0]
        rays = np.dstack([(columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy, np.ones(rows.shape)])
        east, south, down = np.moveaxis(rays @ turn.T, 2, 0).astype(np.float32)
        down = down.clip(0.2)
        lens = (-self.distance_m * turn[:, 2] - [0, 0, _MATTRESS_M + 0.2]).tolist()

        def under(plan: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
            place = (
                (start + ray * depth_m + _ROOM_M) / _TEXEL_M for start, ray in zip(lens, (east, south), strict=False)
            )
            return cv2.remap(plan, *place, cv2.INTER_LINEAR)  # type: ignore[call-overload]

        depth_m = (-lens[2] - 1.0) / down
        for step_m, count in ((0.04, 26), (0.005, 9), (0.001, 6)):
            for _ in range(count):
                further_m = depth_m + step_m / down
                depth_m = np.where(-lens[2] - further_m * down > under(height_m, further_m), further_m, depth_m)
        return np.array([depth_m, -under(rise_m, depth_m) / down])


def bed_scene(
    rate_per_min: float = 15,
    duration_s: float = 60,
    seed: int = 0,
    pauses: Spans = (),
    *,
    turns_s: Sequence[float] = (),
    leaves_s: float = np.inf,
    distance_m: float = 4.0,
    tilt_deg: float = 35,
    size: tuple[int, int] = (640, 480),
    fps: float = 30,
) -> BedScene:
    breathing = Breathing(rate_per_min, duration_s, seed, pauses)
    return BedScene(breathing, duration_s, seed, turns_s, leaves_s, distance_m, tilt_deg, size, fps)


def _bed(rng: np.random.Generator, on_side: bool, occupied: bool) -> tuple[np.ndarray, np.ndarray]:
    """A plan of the room's heights, and of their rise in a breath."""
    along, across = np.mgrid[-_ROOM_M:_ROOM_M:_TEXEL_M, -_ROOM_M:_ROOM_M:_TEXEL_M]
    on_bed = (np.abs(along) < 1.02) & (np.abs(across) < 0.48)
    across = across - rng.uniform(0.04, 0.12) * (1 if on_side else -1)

    def lump(middle_m: float, length_m: float, width_m: float) -> np.ndarray:
        return np.sqrt((1 - ((along - middle_m) / length_m) ** 4 - (across / width_m) ** 2).clip(0))

    width_m, thickness_m = (0.16, 0.32) if on_side else (0.23, 0.21)
    body = np.max([thickness_m * lump(0.25, 0.42, width_m), 0.7 * thickness_m * lump(-0.5, 0.48, width_m)], axis=0)
    blanket = cv2.GaussianBlur(body * occupied, (0, 0), 5) + 0.03 + 0.008 * blotches(rng, along.shape, 5)
    pillow = 0.08 * lump(0.83, 0.17, 0.3) + 0.16 * occupied * lump(0.8, 0.11, 0.09)
    # Where the blanket is pulled tight it sinks as the chest rises.
    swell = np.exp(-(((along - 0.28) / 0.24) ** 2)) * (
        np.exp(-((across / 0.2) ** 2)) - 0.3 * np.exp(-(((np.abs(across) - 0.3) / 0.08) ** 2))
    )
    rise = occupied * (0.003 if on_side else 0.005) * swell * (1 + 0.4 * blotches(rng, along.shape, 8))
    height = _MATTRESS_M + np.where(along < 0.66, blanket, pillow)
    return (on_bed * height).astype(np.float32), (on_bed * rise).astype(np.float32)
