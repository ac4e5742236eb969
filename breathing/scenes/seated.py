"""An upright person before a time-of-flight camera, as in Kempfle's and Bakhtiyari's studies."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from breathing.frames import Box, Frame, Intrinsics, Recording
from breathing.scenes.breath import Breathing, Spans, ease, frame_times_s, wander
from breathing.scenes.grain import Grain, blotches

Activity = Literal["sitting", "standing", "swaying", "rocking", "drinking", "at a desk"]
_TEXEL_M, _HALF_WIDTH_M, _TOP_M, _BOTTOM_M = 0.004, 0.4, 0.9, -0.4  # heights are above the hip
_LENS_M = 0.35
_WALL_M = 1.3  # behind the person


@dataclass(frozen=True)
class SeatedScene:
    breathing: Breathing
    duration_s: float
    activity: Activity
    seed: int
    distance_m: float
    size: tuple[int, int]
    fps: float
    abdomen_lag_s: float
    noise_mm: float

    @property
    def intrinsics(self) -> Intrinsics:
        focal_px = 0.713 * self.size[0]
        return Intrinsics(focal_px, focal_px, self.size[0] / 2, self.size[1] / 2)

    @property
    def chest_box(self) -> Box:
        camera, scale = self.intrinsics, self.intrinsics.fx / (self.distance_m - 0.1)
        return Box(
            camera.cx - 0.11 * scale, camera.cy - 0.08 * scale, camera.cx + 0.11 * scale, camera.cy + 0.17 * scale
        )

    def recording(self) -> Recording:
        return Recording(self.intrinsics, self._frames(), round(self.duration_s * self.fps), simulated=True)

    def _frames(self) -> Iterator[Frame]:
        rng, camera = np.random.default_rng([self.seed, 2]), self.intrinsics
        body, inside = _body(rng)
        time_s = frame_times_s(rng, self.duration_s, self.fps)
        ribs, abdomen = self.breathing.at(time_s), self.breathing.at(time_s - self.abdomen_lag_s)
        moves = self._moves(rng, time_s)
        reach = camera.fx / (self.distance_m - 0.3)
        rows, columns = (
            slice(max(0, round(centre - before_m * reach)), min(size, round(centre + after_m * reach)))
            for centre, size, before_m, after_m in (
                (camera.cy, self.size[1], 0.5, 0.6),
                (camera.cx, self.size[0], 0.35, 0.35),
            )
        )
        down, across = np.mgrid[rows, columns].astype(np.float32)
        across, down = (across - camera.cx) / camera.fx, (down - camera.cy) / camera.fy
        grain = Grain(rng, self.size[::-1], 0.6)
        wall_m = self.distance_m + _WALL_M
        front_m = np.full(across.shape, self.distance_m - 0.08, np.float32)
        for at_s, rib, belly, (forward_m, side_m, lean, turn, cup) in zip(
            time_s.tolist(), ribs.tolist(), abdomen.tolist(), moves.tolist(), strict=True
        ):
            for _ in range(2):  # each ray meets the body where the last guess of its depth says
                x_m, y_m = across * front_m - side_m, _LENS_M - down * front_m
                y_m -= 0.004 * rib * y_m.clip(0, 0.5)  # the chest lifts as it fills
                place = (x_m + _HALF_WIDTH_M) / _TEXEL_M, (_TOP_M - y_m) / _TEXEL_M
                relief_m, rib_m, belly_m = cv2.split(cv2.remap(body, *place, cv2.INTER_LINEAR))
                hit_m = (
                    self.distance_m
                    - forward_m
                    - relief_m
                    - rib * rib_m
                    - belly * belly_m
                    - lean * y_m.clip(0)
                    - turn * x_m
                )
                front_m = 0.3 * front_m + 0.7 * hit_m
            near_m = np.where(cv2.remap(inside, *place, cv2.INTER_NEAREST) > 0, hit_m, wall_m)
            if self.activity == "drinking" and at_s > 10:
                near_m = np.minimum(near_m, _cup(across, down, self.distance_m - forward_m, side_m, cup, at_s - 10))
            depth_mm = np.full(self.size[::-1], 1000 * wall_m, np.float32)
            depth_mm[rows, columns] = 1000 * near_m
            noise = grain.next()
            depth_mm += self.noise_mm * noise
            depth_mm[rows, columns][(np.abs(cv2.Laplacian(near_m, -1)) > 0.2) & (noise[rows, columns] > 0)] = 0
            yield Frame(at_s, (depth_mm + 0.5).astype(np.uint16))

    def _moves(self, rng: np.random.Generator, time_s: np.ndarray) -> np.ndarray:
        """For each frame: metres forward and sideways, radians of lean and of turn, and the cup's lift from 0 to 1."""
        slow = np.array([wander(rng, time_s, 0.02, 0.45) for _ in range(4)])
        rate_per_min = self.breathing.rate_per_min(0, self.duration_s)
        pace_per_min = rng.choice([pace for pace in (9, 12, 16, 21) if abs(pace - rate_per_min) > 2.5])
        beat = np.sin(2 * np.pi * pace_per_min / 60 * time_s + 0.3 * wander(rng, time_s, 0.01, 0.05))
        seated = self.activity in ("sitting", "rocking", "at a desk")
        moves = np.zeros((5, len(time_s)))
        moves[:4] = (
            slow * np.array([0.0001, 0.0002, 0.0006, 0.001] if seated else [0.005, 0.004, 0.003, 0.008])[:, None]
        )
        if self.activity == "swaying":
            moves[:2] += np.outer([0.015, 0.005], beat)
        if self.activity == "rocking":
            moves[2] += np.radians(2.5) * beat
        if self.activity == "drinking":
            moves[4] = ease((time_s % 14 - 3) / 2.5) - ease((time_s % 14 - 8) / 2.5)
            moves[2] -= 0.012 * moves[4]
        if self.activity == "at a desk":
            postures = rng.normal(0, [0.004, 0.008, 0.035, 0.03], (int(self.duration_s / 15) + 2, 4))
            for index, change in enumerate(np.diff(postures, axis=0)):
                moves[:4] += np.outer(change, ease((time_s - 15 * index - rng.uniform(3, 12)) / rng.uniform(0.7, 1.5)))
        return moves.T


def seated_scene(
    rate_per_min: float = 15,
    duration_s: float = 60,
    activity: Activity = "sitting",
    seed: int = 0,
    pauses: Spans = (),
    *,
    distance_m: float = 2.0,
    size: tuple[int, int] = (512, 424),
    fps: float = 30,
    abdomen_lag_s: float = 0.0,
    noise_mm: float = 2.0,
    unevenness: float = 0.03,
) -> SeatedScene:
    breathing = Breathing(rate_per_min, duration_s, seed, pauses, unevenness)
    return SeatedScene(breathing, duration_s, activity, seed, distance_m, size, fps, abdomen_lag_s, noise_mm)


def _body(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Seen from the front: how far the surface stands out, and how far ribs and abdomen push it; and its outline."""
    y, x = np.mgrid[_TOP_M:_BOTTOM_M:-_TEXEL_M, -_HALF_WIDTH_M:_HALF_WIDTH_M:_TEXEL_M]
    y, x = y / rng.uniform(0.92, 1.08), x / rng.uniform(0.9, 1.12)

    def dome(share: np.ndarray) -> np.ndarray:
        return np.sqrt((1 - share**2).clip(0))

    half_width = np.interp(
        y, [-0.4, 0, 0.17, 0.38, 0.46, 0.5, 0.53, 0.54], [0.16, 0.17, 0.15, 0.18, 0.2, 0.15, 0.06, 1e-3]
    )
    thickness = np.interp(
        y, [-0.4, 0, 0.15, 0.26, 0.38, 0.47, 0.54], [0.07, 0.09, rng.uniform(0.1, 0.14), 0.11, 0.12, 0.08, 0.04]
    )
    trunk = dome(x / half_width) ** 0.7 * (y < 0.54)
    arms = 0.045 * dome((np.abs(x) - 0.21 - 0.06 * (0.46 - y)) / 0.045) * (y < 0.46) * (y > -0.1)
    neck = 0.055 * dome(x / 0.058) * (y > 0.45) * (y < 0.65)
    head = 0.11 * dome(np.hypot(x / 0.08, (y - 0.69) / 0.115))
    folds = 0.002 * blotches(rng, x.shape, 5) * (y < 0.48)
    relief = np.max([trunk * (thickness + folds), arms, neck, head], axis=0)
    # Kempfle gives about 10 mm for a normal breath.
    ribs = rng.uniform(0.007, 0.011) * trunk * np.exp(-(((y - 0.35) / 0.13) ** 2))
    abdomen = rng.uniform(0.006, 0.012) * trunk * np.exp(-(((y - 0.15) / 0.11) ** 2))
    cloth = 1 + 0.15 * blotches(rng, x.shape, 10)
    return np.dstack([relief, ribs * cloth, abdomen * cloth]).astype(np.float32), (relief > 0.004).astype(np.uint8)


def _cup(across: np.ndarray, down: np.ndarray, hip_m: float, side_m: float, lift: float, since_s: float) -> np.ndarray:
    """The depth of a forearm and a cup, which come in from the side and go up to the mouth. Infinite elsewhere."""
    z_m = hip_m - 0.3 + 0.1 * lift
    x_m, y_m = across * z_m - side_m, _LENS_M - down * z_m
    cup = np.array([0.3 - 0.28 * min(1, since_s / 2), 0.24 + 0.37 * lift])
    arm = np.array([0.23, 0.2 + 0.1 * lift]) - cup
    along = (((x_m - cup[0]) * arm[0] + (y_m - cup[1]) * arm[1]) / (arm @ arm)).clip(0, 1)
    on_arm = np.hypot(x_m - cup[0] - along * arm[0], y_m - cup[1] - along * arm[1]) < 0.038
    on_cup = (np.abs(x_m - cup[0]) < 0.05) & (np.abs(y_m - cup[1]) < 0.06)
    return np.where(on_cup, z_m - 0.03, np.where(on_arm, z_m + 0.12 * along, np.inf)).astype(np.float32)
