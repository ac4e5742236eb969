"""A seated body, and where rays meet it. Axes: x to the right, y down, z away from the front camera; the hip is 0."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from breathing.simulation.person import SimulatedPerson

# Height above the seat, half width, and depth before and behind the spine's line, in metres at size 1.
_OUTLINE = np.array([
    (0.00, 0.175, 0.100, 0.110), (0.12, 0.160, 0.105, 0.100), (0.22, 0.150, 0.105, 0.090),
    (0.36, 0.165, 0.115, 0.105), (0.45, 0.178, 0.100, 0.105), (0.51, 0.190, 0.070, 0.090),
    (0.545, 0.150, 0.048, 0.075), (0.575, 0.062, 0.048, 0.060), (0.61, 0.055, 0.055, 0.050),
    (0.635, 0.064, 0.105, 0.060), (0.72, 0.077, 0.115, 0.085), (0.79, 0.066, 0.090, 0.070), (0.83, 0.002, 0.010, 0.010),
])  # fmt: skip
_SLICE_M = 0.0025
_RELIEF_CELLS = 48


class Pose(NamedTuple):
    rib_l: float  # air in the rib cage, above the resting level
    abdomen_l: float
    lean_rad: float = 0.0  # forward from the hip


class Body:
    """Trunk, neck and head are a stack of ellipses. Limbs are ellipsoids."""

    def __init__(self, person: SimulatedPerson, recline_rad: float) -> None:
        build = person.build
        self._size, self._recline_rad = build.size, recline_rad
        level = np.arange(0, _OUTLINE[-1, 0], _SLICE_M)
        self._level, self._height_m = level, level * build.size
        half_width, front, back = (
            gaussian_filter(np.interp(level, _OUTLINE[:, 0], column), 3, mode="nearest") for column in _OUTLINE.T[1:]
        )
        breadth = np.where(level < 0.56, build.breadth, 1.0)
        self._half_width_m = build.size * half_width * breadth
        self._front_m = build.size * front + build.belly_m * _bump(level, 0.16, 0.11)
        self._back_m = build.size * back
        self._per_rib_l = self._growth_per_litre(_bump(level, 0.37, 0.12), sideways=0.35)
        self._per_abdomen_l = self._growth_per_litre(_bump(level, 0.17, 0.085), sideways=0.15)
        across, up = np.meshgrid(np.linspace(-1, 1, _RELIEF_CELLS), np.linspace(0, 0.83, _RELIEF_CELLS))
        folds = gaussian_filter(np.random.default_rng([person.seed, 1]).standard_normal(up.shape), (1, 2))
        bust = build.bust_m * _bump(np.abs(across), 0.45, 0.3) * _bump(up, 0.37, 0.055)
        self._relief_m = (bust + build.folds_m * folds / folds.std() * (up < 0.52)).astype(np.float32)
        self._shoulder_m = float(self._half_width_m.max())
        self.mouth = (-0.66 * build.size, 0.66 * build.size * float(np.sin(recline_rad)) - 0.11)  # y and z

    def _growth_per_litre(self, profile: np.ndarray, sideways: float) -> tuple[np.ndarray, np.ndarray]:
        """Growth of each slice's front and half width that adds one litre to the trunk."""
        area_m2 = np.pi / 2 * profile * (self._half_width_m + sideways * (self._front_m + self._back_m))
        front_m = profile * 0.001 / (area_m2.sum() * _SLICE_M * self._size)
        return front_m, sideways * front_m

    def distances(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        """How many lengths of each ray, given as 3 x rows x columns, reach the body. Infinite for a miss."""
        return np.minimum(self._trunk(origin, rays, pose), self._arms(origin, rays, pose))

    def _trunk(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        (ox, oy, oz), (dx, dy, dz) = self._leaned(origin, rays, pose)
        front_m = self._front_m + pose.rib_l * self._per_rib_l[0] + pose.abdomen_l * self._per_abdomen_l[0]
        half_width_m = self._half_width_m + pose.rib_l * self._per_rib_l[1] + pose.abdomen_l * self._per_abdomen_l[1]
        slices = np.array([half_width_m, (front_m + self._back_m) / 2, (self._back_m - front_m) / 2], np.float32)
        slopes = np.diff(slices, append=slices[:, -1:])
        reach = (-0.08 - oz) / dz
        for _ in range(3):  # the slice depends on where the ray lands, and the reverse
            position = -(oy + reach * dy) / np.float32(_SLICE_M * self._size)
            index = position.clip(0, len(front_m) - 1).astype(np.intp)
            a, b, centre = slices.take(index, axis=1) + slopes.take(index, axis=1) * (position - index).clip(
                0, 1
            ).astype(np.float32)
            px, pz, qx, qz = ox / a, (oz - centre) / b, dx / a, dz / b
            steep, half = qx * qx + qz * qz, px * qx + pz * qz
            inside = steep - (px * qz - pz * qx) ** 2
            reach = (-half - np.sqrt(inside.clip(0))) / steep
        cell = _RELIEF_CELLS - 1
        across, up = ((px + reach * qx + 1) / 2 * cell), position * np.float32(cell / len(front_m))
        reach = reach - cv2.remap(self._relief_m, across, up, cv2.INTER_LINEAR)
        return np.where((inside > 0) & (position > 0) & (position < len(front_m)), reach, np.inf)

    def _arms(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        origin, rays = self._leaned(origin, rays, pose)
        size, x_m = self._size, self._shoulder_m + 0.005
        arms = [ellipsoid(origin, rays, (side * x_m, -0.33 * size, 0.0), (0.047, 0.2 * size, 0.05)) for side in (-1, 1)]
        return np.minimum(*arms)

    def legs(self, origin: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """Thighs, shins and the forearms that rest on them, which do not move."""
        size, parts = self._size, []
        for side in (-size, size):
            parts.append(ellipsoid(origin, rays, (0.1 * side, -0.03, -0.2 * size), (0.085, 0.08, 0.27 * size)))
            parts.append(ellipsoid(origin, rays, (0.1 * side, 0.2 * size, -0.4 * size), (0.06, 0.26 * size, 0.06)))
            parts.append(ellipsoid(origin, rays, (0.18 * side, -0.15 * size, -0.13), (0.04, 0.045, 0.19 * size)))
        return np.min(parts, axis=0)

    def _leaned(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
        """The rays as the leaning trunk sees them."""
        cos, sin = np.cos(angle := pose.lean_rad - self._recline_rad), np.sin(angle)
        rotation = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]], np.float32)
        return rotation @ origin, np.einsum("ij,jrc->irc", rotation, rays)


def ellipsoid(origin: np.ndarray, rays: np.ndarray, centre: tuple[float, ...], radii: tuple[float, ...]) -> np.ndarray:
    scale = 1 / np.array(radii, np.float32)
    start, (x, y, z) = (origin - np.array(centre, np.float32)) * scale, rays * scale[:, None, None]
    steep, half = x * x + y * y + z * z, start[0] * x + start[1] * y + start[2] * z
    inside = half * half - steep * (start @ start - 1)
    return np.where(inside > 0, (-half - np.sqrt(inside.clip(0))) / steep, np.inf)


def _bump(values: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((values - centre) / width) ** 2))
