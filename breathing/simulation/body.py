"""A seated body, and where rays meet it. Axes: x to the right, y down, z away from the front camera; the hip is 0."""

from collections.abc import Callable
from functools import partial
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
    rib_l: float  # the rib cage's volume above the resting level
    abdomen_l: float
    upper_l: float = 0.0  # moved from the lower ribs to the upper
    lean_rad: float = 0.0  # forward from the hip
    bend_m: float = 0.0  # of the spine, as the distance that it carries the shoulders forward
    slide_m: float = 0.0  # of the pelvis, forward
    turn_rad: float = 0.0
    tilt_rad: float = 0.0  # to the side
    shrug_m: float = 0.0
    hunch_m: float = 0.0  # the shoulders alone, forward
    nod_m: float = 0.0  # the face, forward and down
    flutter: float = 0.0  # of the clothes, in depths of their folds
    curl_rad: float = 0.0  # of the spine, forward: how far the shoulders turn against the hips
    side_m: float = 0.0  # of the pelvis, to the picture's right
    elbows_m: float = 0.0  # forward, of their own accord
    elbows_out_m: float = 0.0
    hand: float = 0.0  # of an arm that holds something: 0 beside the waist, 1 at the mouth


Part = Callable[[np.ndarray, np.ndarray, Pose], np.ndarray]  # from an origin and rays to how far each reaches


class Body:
    """Trunk, neck and head are a stack of ellipses. Limbs are ellipsoids. Clothes fall anew for each `dressing`."""

    def __init__(
        self,
        person: SimulatedPerson,
        recline_rad: float,
        turn_rad: float = 0.0,
        dressing: int = 0,
        holding: tuple[int, ...] = (),
    ) -> None:
        """`holding` names the arms that hold a spirometer or a cup: -1 on the picture's left, 1 on its right."""
        build, self._holding = person.build, holding
        self._limb = min(1.0, build.size / 0.9)  # a child's are thinner
        self._size, self._recline_rad, self._turn_rad = build.size, recline_rad, turn_rad
        self._level = level = np.arange(0, _OUTLINE[-1, 0], _SLICE_M)
        half_width, front, back = (
            gaussian_filter(np.interp(level, _OUTLINE[:, 0], column), 3, mode="nearest") for column in _OUTLINE.T[1:]
        )
        breadth = np.interp(level, [0.54, 0.58], [build.breadth, self._limb**-0.7])  # a child's head is large
        self._half_width_m = build.size * half_width * breadth
        self._front_m = build.size * front + build.belly_m * _bump(level, 0.16, 0.11)
        self._back_m = build.size * back
        rng = np.random.default_rng([person.seed, 1, dressing])
        backward = build.rib_backward * rng.uniform(0.75, 1.25)  # as the back presses on the chair
        ribs, lower, upper = (
            self._growth_per_litre(_bump(level, build.rib_level + above, width), build.rib_sideways, backward)
            for above, width in ((0, 0.13), (-0.05, 0.09), (0.05, 0.09))
        )
        abdomen = self._growth_per_litre(_bump(level, 0.17, 0.09), sideways=0.15, backward=0)
        self._growth = np.stack([ribs, abdomen, upper - lower], axis=-1)
        self._rib_lift = build.rib_lift_m * np.interp(level, [0.15, 0.35, 0.52, 0.62], [0, 1, 1, 0])
        self._shrug_lift = np.interp(level, [0.3, 0.5, 0.56, 0.63], [0, 1, 1, 0])
        self._nod = np.interp(level, [0.54, 0.6, 0.72], [0, 0.25, 1])
        self._bend = ((level - build.hinge_level).clip(0) / (0.54 - build.hinge_level)) ** 1.7
        self._curl = np.interp(level, [build.hinge_level, 0.5], [0, 1])
        self._curled_m = np.cumsum(self._curl) * _SLICE_M * build.size

        across, up = np.meshgrid(np.linspace(-1, 1, _RELIEF_CELLS), np.linspace(0, 0.83, _RELIEF_CELLS))
        folds = gaussian_filter(rng.standard_normal((2, *up.shape)), (0, 1, 2))
        folds_m, flutter_m = build.folds_m * folds / folds.std() * (up < 0.52)
        relief_m = build.bust_m * _bump(np.abs(across), 0.45, 0.3) * _bump(up, 0.37, 0.055) + folds_m
        hunch = across**2 * _bump(up, 0.49, 0.08) * (up < 0.56)
        self._looseness = build.looseness * rng.uniform(0.85, 1.15)
        folds = gaussian_filter(rng.standard_normal((2, *up.shape)), (0, 1, 2))
        folds_m, back_flutter_m = build.folds_m * folds / folds.std() * (up < 0.52)
        blades_m = 0.012 * _bump(np.abs(across), 0.5, 0.25) * _bump(up, 0.44, 0.06)
        # What stands out from the ellipses on each side: at rest, in a flutter and in a hunch.
        self._front = np.array([relief_m, flutter_m, hunch], np.float32)
        spine_m = 0.006 * _bump(across, 0, 0.12) * (up < 0.52)
        self._behind = np.array([blades_m - spine_m + folds_m, back_flutter_m, -hunch], np.float32)
        self._shoulder_m = float(self._half_width_m.max())
        self.mouth = (-0.66 * build.size, 0.66 * build.size * float(np.sin(recline_rad)) - 0.11)  # y and z

    def _growth_per_litre(self, profile: np.ndarray, sideways: float, backward: float) -> np.ndarray:
        """Growth of each slice's front, half width and back that adds one litre to the trunk."""
        girth_m = (1 + backward) * self._half_width_m + sideways * (self._front_m + self._back_m)
        front_m = profile * 0.001 / ((np.pi / 2 * profile * girth_m).sum() * _SLICE_M * self._size)
        return np.outer([1, sideways, backward], front_m)

    @property
    def parts(self) -> list[Part]:
        """What moves. A camera casts at each only the rays that can meet it."""
        limbs = [partial(self._upper_arm, side) for side in (-1, 1)]
        limbs += [partial(self._forearm, side) for side in self._holding]
        return [self.trunk, *limbs, *([self._held] if self._holding else [])]

    def distances(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        """How many lengths of each ray, given as 3 x rows x columns, reach the body. Infinite for a miss."""
        return np.min([part(origin, rays, pose) for part in self.parts], axis=0)

    def _slices(self, pose: Pose) -> np.ndarray:
        """Each slice's half width, half depth, centre, and the level of the skin that now lies there."""
        level = self._level
        grown_m = self._growth @ pose[:3]
        front_m, half_width_m, back_m = grown_m + np.array([self._front_m, self._half_width_m, self._back_m])
        # Loose cloth hangs from whatever stands out above it, and only slowly falls back to the body.
        clothed = slice(round(0.48 / _SLICE_M), None, -1)
        fall_m = 0.08 * level[clothed]
        hanging_m = np.maximum.accumulate(front_m[clothed] - fall_m) + fall_m
        front_m[clothed] += self._looseness * (hanging_m - front_m[clothed])
        lift_m, shrug_m = pose.rib_l * self._rib_lift, pose.shrug_m * self._shrug_lift
        skin = level - lift_m - 0.3 * shrug_m + 0.5 * pose.nod_m * self._nod
        front_m = np.interp(skin, level, front_m)
        half_width_m = np.interp(skin - 0.7 * shrug_m, level, half_width_m)
        centre_m = (back_m - front_m) / 2 - pose.bend_m * self._bend - pose.nod_m * self._nod
        centre_m -= pose.curl_rad * self._curled_m
        return np.array([1 / half_width_m, 2 / (front_m + back_m), centre_m, skin], np.float32)

    def trunk(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        (ox, oy, oz), (dx, dy, dz) = self._as_the_trunk_sees(origin, rays, pose)
        slices, per_m = self._slices(pose), np.float32(1 / (_SLICE_M * self._size))
        slopes = np.diff(slices, append=slices[:, -1:])
        tipped = (pose.curl_rad * self._curl).astype(np.float32)
        reach = (np.float32(0.08 if oz > 0 else -0.08) - oz) / dz
        for last in (False, False, True):  # the slice depends on where the ray lands, and the reverse
            position = (oy + reach * dy) * -per_m
            if pose.curl_rad:  # each slice tips about its own middle, which moves no air
                index = position.astype(np.intp)
                position += (
                    tipped.take(index, mode="clip") * (slices[2].take(index, mode="clip") - oz - reach * dz) * per_m
                )
            index = position.astype(np.intp)
            at = [values.take(index, mode="clip") for values in slices[: 3 + last]]
            if last:
                part = position - np.floor(position)
                at = [value + part * slope.take(index, mode="clip") for value, slope in zip(at, slopes, strict=True)]
            px, pz, qx, qz = ox * at[0], (oz - at[2]) * at[1], dx * at[0], dz * at[1]
            steep, half = qx * qx + qz * qz, px * qx + pz * qz
            inside = steep - (px * qz - pz * qx) ** 2
            reach = (-half - np.sqrt(np.maximum(inside, 0))) / steep
        cell = _RELIEF_CELLS - 1
        resting_m, flutter_m, hunch = self._behind if oz > 0 else self._front
        relief_m = (resting_m + pose.flutter * flutter_m + pose.hunch_m * hunch).astype(np.float32)
        reach -= cv2.remap(relief_m, (px + reach * qx + 1) * (cell / 2), at[3] * (cell / 0.83), cv2.INTER_LINEAR)
        reach[(inside <= 0) | (position < 0) | (position > len(self._level) - 1)] = np.inf
        return reach

    def _joints_m(self, side: int, pose: Pose) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The top of an arm, its elbow, and where its hand holds something."""
        size, carried_m = self._size, 0.5 * pose.bend_m + pose.hunch_m
        top = np.array([side * (self._shoulder_m + 0.005), -0.53 * size - pose.shrug_m, -carried_m])
        elbow = top + np.array([side * pose.elbows_out_m, 0.4 * size, -pose.elbows_m])
        top[2] -= pose.curl_rad * np.interp(0.53, self._level, self._curled_m)
        if side not in self._holding:
            return top, elbow, elbow
        elbow += pose.hand * size * np.array([-0.015 * side, -0.05, -0.17])
        waist = np.array([0.26 * side, -0.2, -0.3]) * size
        return top, elbow, waist + pose.hand * (self._grip_m(pose) + np.array([0.025 * side, 0, 0]) - waist)

    def _grip_m(self, pose: Pose) -> np.ndarray:
        carried_m = 1.3 * pose.bend_m + pose.curl_rad * np.interp(0.66, self._level, self._curled_m) + pose.nod_m
        return np.array([0, -0.57 * self._size + 0.5 * pose.nod_m, -0.1 * self._size - 0.11 - carried_m])

    def _upper_arm(self, side: int, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        top, elbow, _ = self._joints_m(side, pose)
        return limb(*self._as_the_trunk_sees(origin, rays, pose), top, elbow, 0.0485 * self._limb)

    def _forearm(self, side: int, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        top, elbow, hand = self._joints_m(side, pose)
        elbow, seen = elbow + 0.15 * (top - elbow), self._as_the_trunk_sees(origin, rays, pose)
        arm = limb(*seen, 1.2 * elbow - 0.2 * hand, 1.2 * hand - 0.2 * elbow, 0.042 * self._limb)
        return np.minimum(arm, ellipsoid(*seen, tuple(hand), (0.042 * self._limb, 0.05 * self._limb, 0.04)))

    def _held(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> np.ndarray:
        hand = np.mean([self._joints_m(side, pose)[2] for side in self._holding], axis=0)
        return ellipsoid(*self._as_the_trunk_sees(origin, rays, pose), tuple(hand - [0, 0.02, 0]), (0.04, 0.1, 0.04))

    def legs(self, origin: np.ndarray, rays: np.ndarray, straight: bool = False) -> np.ndarray:
        """Thighs, shins and the forearms that rest on them or hang beside them, which do not move."""
        size, thick, parts = self._size, self._limb, []
        for side in (-1, 1):
            x_m = side * size
            if straight:
                leg = [((0.09 * x_m, 0.25 * size, 0.0), (0.09 * thick, 0.55 * size, 0.095 * thick))]
                forearm = (side * (self._shoulder_m + 0.02), -0.03 * size, 0.0), (0.04 * thick, 0.2 * size, 0.04)
            else:
                leg = [
                    ((0.1 * x_m, -0.03, -0.2 * size), (0.085 * thick, 0.08 * thick, 0.27 * size)),
                    ((0.1 * x_m, 0.2 * size, -0.4 * size), (0.06 * thick, 0.26 * size, 0.06 * thick)),
                ]
                forearm = (0.18 * x_m, -0.15 * size, -0.13 * thick), (0.04 * thick, 0.045 * thick, 0.19 * size)
            parts += leg if side in self._holding else [*leg, forearm]
        return np.min([ellipsoid(origin, rays, *part) for part in parts], axis=0)

    def _as_the_trunk_sees(self, origin: np.ndarray, rays: np.ndarray, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
        angles = np.array([self._recline_rad - pose.lean_rad, self._turn_rad + pose.turn_rad, pose.tilt_rad])
        return _turned(cv2.Rodrigues(angles)[0], origin + np.array([-pose.side_m, 0, pose.slide_m]), rays)


def _turned(matrix: np.ndarray, origin: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (matrix @ origin).astype(np.float32), (matrix.astype(np.float32) @ rays.reshape(3, -1)).reshape(rays.shape)


def ellipsoid(origin: np.ndarray, rays: np.ndarray, centre: tuple[float, ...], radii: tuple[float, ...]) -> np.ndarray:
    return _unit_sphere(*_turned(np.diag(1 / np.array(radii)), origin - np.array(centre), rays))


def limb(origin: np.ndarray, rays: np.ndarray, start: np.ndarray, end: np.ndarray, radius_m: float) -> np.ndarray:
    """An ellipsoid whose tips are `start` and `end`."""
    half_m = np.linalg.norm(end - start) / 2
    along = np.outer(end - start, end - start) / (2 * half_m) ** 2
    return _unit_sphere(*_turned(along / half_m + (np.eye(3) - along) / radius_m, origin - (start + end) / 2, rays))


def _unit_sphere(start: np.ndarray, rays: np.ndarray) -> np.ndarray:
    x, y, z = rays
    steep, half = x * x + y * y + z * z, start[0] * x + start[1] * y + start[2] * z
    inside = half * half - steep * (start @ start - 1)
    return np.where(inside > 0, (-half - np.sqrt(np.maximum(inside, 0))) / steep, np.inf)


def _bump(values: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((values - centre) / width) ** 2))
