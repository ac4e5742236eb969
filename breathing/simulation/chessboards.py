"""Chessboards and boxes between two cameras, as each camera's infrared and depth pictures show them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np
from numpy.typing import ArrayLike

from breathing.recordings.rig import Rig, Side
from breathing.rig import Photo
from breathing.rig.boards import SQUARE_M, SQUARES
from breathing.rig.lens import NO_DISTORTION
from breathing.simulation.camera import empty_room_m
from breathing.simulation.sensor import Lens

THICKNESS_MM = 5.0  # as in the thesis
KINECT_DISTORTION = (0.09, -0.27, 0.0, 0.0, 0.095)  # of the size that a Kinect v2 reports
_SHEET_M = (0.297, 0.42)
_WHITE, _BLACK, _ROOM = 0.85, 0.08, 0.35
_SUBPIXELS = 3
_RIPPLE_M = 0.9
_LEAST_FOCAL_LENGTH_PX = 360


@dataclass(frozen=True)
class Placement:
    """Takes a point from a thing's own axes to the front camera's."""

    rotation: np.ndarray
    translation_m: np.ndarray

    @classmethod
    def at(cls, translation_m: ArrayLike, turns_deg: ArrayLike = (0, 0, 0)) -> Self:
        """Turned about x, then y, then z."""
        x, y, z = (cv2.Rodrigues(turn)[0] for turn in np.diag(np.radians(turns_deg)))
        return cls(z @ y @ x, np.array(translation_m, float))


@dataclass(frozen=True)
class Block:
    placement: Placement
    size_m: tuple[float, float, float]
    square_m: float = 0.0  # of the chessboard on both of its z faces; 0 for a plain box


@dataclass(frozen=True)
class Flaws:
    """What one camera always gets wrong, and its maker's details do not tell. The sizes are assumed, not measured."""

    offset_mm: float = 0.0
    ripple_mm: float = 0.0  # an error that comes and goes with distance
    focal_scale: float = 1.0

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> Self:
        return cls(*rng.normal((0, 0, 1), (3, 1.5, 0.003)).tolist())


_FLAWLESS = Flaws()


def stand_boards(back: Placement, rng: np.random.Generator) -> list[Block]:
    """Three boards round the middle of the rig, staggered as the instructions ask, and none quite square on."""

    places_m = np.array([[-0.52, 0.05, -0.15], [0, -0.12, 0.2], [0.52, 0.12, 0]]) + back.translation_m / 2
    return [
        Block(
            Placement.at(place_m + rng.normal(0, 0.015, 3), rng.normal(0, (5, 8, 3))),
            (*_SHEET_M, THICKNESS_MM / 1000),
            SQUARE_M,
        )
        for place_m in places_m
    ]


def photograph_set_up(rig: Rig, side: Side, lens: Lens, rng: np.random.Generator) -> Photo:
    """The boards in the room where this rig's trials are simulated, through a lens as true as the trials' own."""
    zoom = math.ceil(_LEAST_FOCAL_LENGTH_PX / lens.focal_length_px)  # a small lens cannot make out the squares
    lens = Lens(zoom * lens.width, zoom * lens.height, zoom * lens.focal_length_px)
    back = Placement(rig.rotation, rig.translation_m)
    boards = stand_boards(back, np.random.default_rng(0))
    camera = back if side == "back" else Placement.at((0, 0, 0))
    return photograph(boards, camera, lens, rng, NO_DISTORTION, empty_room_m(side, lens, rig))


def photograph(
    blocks: Sequence[Block],
    camera: Placement,
    lens: Lens,
    rng: np.random.Generator,
    distortion: tuple[float, ...] = KINECT_DISTORTION,
    room_m: np.ndarray | float = 4.0,
    flaws: Flaws = _FLAWLESS,
) -> Photo:
    """`room_m` is the depth of what lies behind the blocks."""
    shape = (lens.height, lens.width)
    depth_m = np.array(np.broadcast_to(room_m, shape), np.float32)
    albedo = np.full(shape, _ROOM, np.float32)
    rows, columns = np.indices(shape)
    true_lens = replace(lens, focal_length_px=lens.focal_length_px * flaws.focal_scale)
    rays = _rays(columns, rows, true_lens, distortion)
    within = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
    for block in blocks:
        distance_m = _cast(block, camera, rays)[0]
        hit = distance_m < depth_m
        depth_m[hit] = distance_m[hit]
        # A pixel gathers light over its whole area.
        down, across = np.nonzero(hit)
        across, down = np.broadcast_arrays(across + within[:, None, None], down + within[:, None])
        fine = _rays(across, down, true_lens, distortion)
        albedo[hit] = _cast(block, camera, fine)[1].mean(axis=(0, 1))
    fading = depth_m.clip(0.5, 9) ** 2 * (rays**2).sum(axis=-1) ** 2  # the camera's own light, and its vignetting
    light = cv2.GaussianBlur(20_000 * albedo / fading, (0, 0), 0.7)
    infrared = light + rng.standard_normal(shape) * (30 + 0.025 * light)
    # Time-of-flight cameras read dark surfaces less steadily, and too far away.
    darkness = (_WHITE - albedo) / _WHITE * (depth_m < room_m)
    noise_mm = rng.standard_normal(shape) * (0.8 + 0.3 * depth_m**2) * (1 + 2 * darkness) + 8 * darkness
    noise_mm += flaws.offset_mm + flaws.ripple_mm * np.sin(2 * np.pi * depth_m.clip(0, 9) / _RIPPLE_M)
    depth_mm = (1000 * depth_m + noise_mm).round().clip(0, 65535) * (rng.random(shape) > 0.005 + 0.1 * darkness)
    picture = infrared.clip(0, 65535).astype(np.uint16)
    return Photo(picture, depth_mm.astype(np.uint16), lens.intrinsics, distortion, simulated=True)


def _rays(columns: np.ndarray, rows: np.ndarray, lens: Lens, distortion: tuple[float, ...]) -> np.ndarray:
    """Brown's model, inverted here without OpenCV so that the code under test does not check itself."""
    k1, k2, p1, p2, k3 = distortion
    seen_x = ((columns - lens.intrinsics.cx) / lens.focal_length_px).astype(np.float32)
    seen_y = ((rows - lens.intrinsics.cy) / lens.focal_length_px).astype(np.float32)
    x, y = seen_x, seen_y
    for _ in range(10 * any(distortion)):
        r2 = x * x + y * y
        radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        x, y = (
            (seen_x - 2 * p1 * x * y - p2 * (r2 + 2 * x * x)) / radial,
            (seen_y - 2 * p2 * x * y - p1 * (r2 + 2 * y * y)) / radial,
        )
    return np.stack([x, y, np.ones_like(x)], axis=-1)


def _cast(block: Block, camera: Placement, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The depth at which each ray meets the block, or infinity, and the albedo there."""
    origin = (camera.translation_m - block.placement.translation_m) @ block.placement.rotation
    along = rays @ (camera.rotation.T @ block.placement.rotation) + 1e-12
    faces = [(sign * np.array(block.size_m) / 2 - origin) / along for sign in (-1, 1)]
    enter, leave = np.minimum(*faces).max(axis=-1), np.maximum(*faces).min(axis=-1)
    hit = (enter < leave) & (enter > 0)
    albedo = np.where(hit, _WHITE, _ROOM)
    if block.square_m:
        squares = (origin + along * enter[..., None])[..., :2] / block.square_m + np.array(SQUARES) / 2
        printed = hit & ((squares > 0) & (squares < SQUARES)).all(axis=-1)
        albedo[printed & (np.floor(squares).sum(axis=-1) % 2 == 0)] = _BLACK
    return np.where(hit, enter, np.inf), albedo
