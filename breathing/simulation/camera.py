"""A depth camera in a furnished room, with its noise."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import cv2
import numpy as np

from breathing.frames import Intrinsics
from breathing.recordings.rig import Rig, Side
from breathing.simulation.body import Body, Pose, ellipsoid


@dataclass(frozen=True)
class Lens:
    width: int
    height: int
    focal_length_px: float
    fps: float = 30.0

    @property
    def intrinsics(self) -> Intrinsics:
        return Intrinsics(self.focal_length_px, self.focal_length_px, self.width / 2, self.height / 2)


KINECT_V2 = Lens(512, 424, 365.0)
SMALL_CAMERA = Lens(160, 144, 160.0)  # quick to simulate, for the demo and for tests


@dataclass(frozen=True)
class Seating:
    distance_m: float  # from the lens to the hip
    sideways_m: float
    lens_height_m: float  # above the seat
    recline_rad: float
    turn_rad: float
    pitch_rad: float  # of the camera, downward


class Viewpoint(NamedTuple):
    """A camera in the body's axes."""

    origin_m: np.ndarray
    rotation: np.ndarray

    @classmethod
    def in_front(cls, seating: Seating) -> Self:
        origin_m = -np.array([seating.sideways_m, seating.lens_height_m, seating.distance_m])
        return cls(origin_m, cv2.Rodrigues(np.array([-seating.pitch_rad, 0.0, 0.0]))[0])

    def behind(self, rig: Rig) -> Self:
        return type(self)(self.origin_m + self.rotation @ rig.translation_m, self.rotation @ rig.rotation)

    def rays(self, lens: Lens) -> np.ndarray:
        rows, columns = np.indices((lens.height, lens.width))
        across, down = (
            (columns - lens.width / 2) / lens.focal_length_px,
            (rows - lens.height / 2) / lens.focal_length_px,
        )
        rays = np.array([across, down, np.ones_like(across)], np.float32)
        return np.einsum("ij,jrc->irc", self.rotation.astype(np.float32), rays)


class Room(NamedTuple):
    with_spirometer: bool
    wall_m: float = 1.3  # behind the hip
    with_backrest: bool = True
    mounted: Viewpoint | None = None  # a rig's camera is fixed to the room, however the person sits

    @classmethod
    def of_rig(cls, rig: Rig, side: Side, distance_m: float, with_spirometer: bool, with_backrest: bool) -> Self:
        front = Viewpoint.in_front(Seating(distance_m + 0.1, 0, 0.38, 0, 0, 0))
        back = front.behind(rig)
        return cls(with_spirometer, back.origin_m[2] + 0.3, with_backrest, front if side == "front" else back)

    def depth_m(self, lens: Lens, viewpoint: Viewpoint) -> np.ndarray:
        viewpoint = self.mounted or viewpoint
        return _furniture(viewpoint.origin_m.astype(np.float32), viewpoint.rays(lens), self)


def empty_room_m(side: Side, lens: Lens, rig: Rig, distance_m: float = 1.5) -> np.ndarray:
    """What a rig's camera sees with nobody there, free of noise."""
    room = Room.of_rig(rig, side, distance_m, with_spirometer=False, with_backrest=False)
    assert room.mounted
    return room.depth_m(lens, room.mounted)


class Scene:
    def __init__(self, body: Body, lens: Lens, viewpoint: Viewpoint, room: Room, rng: np.random.Generator) -> None:
        self._body = body
        self._origin = viewpoint.origin_m.astype(np.float32)
        rays = viewpoint.rays(lens)
        self._still_m = np.minimum(room.depth_m(lens, viewpoint), body.legs(self._origin, rays))
        if room.with_spirometer:
            self._still_m = np.minimum(self._still_m, _spirometer(self._origin, rays, body.mouth))
        # Only the pixels that the trunk can reach are cast again for each frame.
        x_m, y_m, _ = self._origin[:, None, None] + rays * (abs(self._origin[2]) - 0.1)
        near_rows, near_columns = np.nonzero((np.abs(x_m) < 0.32) & (y_m < 0.0) & (y_m > -0.94))
        self._near = np.s_[near_rows.min() : near_rows.max() + 1, near_columns.min() : near_columns.max() + 1]
        self._rays = np.ascontiguousarray(rays[:, *self._near])
        self._noise = rng.standard_normal(8 * rays[0].size, dtype=np.float32)
        # Dark or shiny spots return a reading only now and then.
        spots = cv2.resize(rng.standard_normal((40, 30), dtype=np.float32), self._rays.shape[:0:-1])
        self._hole_above = np.full(rays[0].shape, 2.7, np.float32)
        self._hole_above[self._near][spots > 1.7] = -0.3

    def depth_mm(self, pose: Pose, rng: np.random.Generator) -> np.ndarray:
        depth_m = self._still_m.copy()
        near_m = np.minimum(depth_m[self._near], self._body.distances(self._origin, self._rays, pose))
        # A pixel on an edge sees both sides of it, and reports something between them.
        blurred_m = cv2.blur(near_m, (3, 3))
        mixed = (np.abs(blurred_m - near_m) > 0.03) & (self._random(near_m.shape, rng) > 0.5)
        depth_m[self._near] = np.where(mixed, blurred_m, near_m)
        # About 1.5 mm at 1.5 m, as the thesis measured for a Kinect v2, and a little that all pixels share.
        noise_mm = self._random(depth_m.shape, rng) * (0.8 + 0.3 * depth_m * depth_m)
        noisy_mm = (1000 * depth_m + noise_mm + np.float32(rng.normal(0.5, 0.03))).astype(np.uint16)
        return noisy_mm * (self._random(depth_m.shape, rng) < self._hole_above)

    def _random(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Normal noise, cut from a stock because drawing it afresh would cost more than the frame."""
        start = rng.integers(len(self._noise) - shape[0] * shape[1])
        return self._noise[start : start + shape[0] * shape[1]].reshape(shape)


def _furniture(origin: np.ndarray, rays: np.ndarray, room: Room) -> np.ndarray:
    """Two walls, the floor, a cupboard and the back of the chair."""

    def panel(z_m: float, x_m: tuple[float, float], y_m: tuple[float, float]) -> np.ndarray:
        reach = (z_m - origin[2]) / rays[2]
        x, y, _ = origin[:, None, None] + rays * reach
        return np.where((reach > 0) & (x > x_m[0]) & (x < x_m[1]) & (y > y_m[0]) & (y < y_m[1]), reach, np.inf)

    floor = (0.45 - origin[1]) / rays[1].clip(1e-3)
    panels = [
        panel(room.wall_m, (-99, 99), (-99, 99)),
        panel(min(-room.wall_m, origin[2] - 0.1), (-99, 99), (-99, 99)),
        panel(0.7, (0.55, 1.05), (-0.9, 0.45)),
        panel(0.22, (-0.22, 0.22), (-0.42 * room.with_backrest, 0)),
    ]
    return np.min([floor, *panels], axis=0).astype(np.float32)


def _spirometer(origin: np.ndarray, rays: np.ndarray, mouth: tuple[float, float]) -> np.ndarray:
    """A mouthpiece on an arm from the side, with a grip that hangs before the neck."""
    y_m, z_m = mouth
    head = ellipsoid(origin, rays, (0, y_m, z_m - 0.08), (0.04, 0.04, 0.09))
    grip = ellipsoid(origin, rays, (0, y_m + 0.04, z_m - 0.13), (0.022, 0.07, 0.025))
    return np.min([head, grip, ellipsoid(origin, rays, (0.42, y_m - 0.01, z_m - 0.12), (0.45, 0.02, 0.02))], axis=0)
