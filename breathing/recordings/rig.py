"""Where the back camera stands as the front camera sees it, and rig.json."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import cv2
import numpy as np

from breathing.errors import Refusal
from breathing.frames import Clock

Side = Literal["front", "back"]
SIDES: tuple[Side, Side] = ("front", "back")
_VERSION = 1
_KEYS = ("version", "rotation", "translation_m", "residual_mm", "distortion", "clock")
_APART_M = (0.8, 10.0)
_MOST_RESIDUAL_MM, _MOST_DRIFT = 30.0, 0.01


@dataclass(frozen=True, eq=False)
class Rig:
    """`rotation` and `translation_m` take a point from the back camera's axes to the front camera's."""

    rotation: np.ndarray
    translation_m: np.ndarray
    residual_mm: float | None = None
    distortion: dict[str, list[float]] = field(default_factory=dict)  # by side: k1, k2, p1, p2, k3
    clock: Clock | None = None  # from the back camera's timestamps to the front's; None if they share one

    def points_m(self, side: Side, ray_x: np.ndarray, ray_y: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
        """What one camera sees, in the front camera's axes. A ray is (pixel - centre) / focal length."""
        rays = np.stack([ray_x, ray_y], axis=-1).astype(float)
        if any(lens := self.distortion.get(side, ())):
            rays = cv2.undistortPoints(rays.reshape(-1, 1, 2), np.eye(3), np.array(lens)).reshape(rays.shape)
        own_m = np.concatenate([rays, np.ones_like(rays[..., :1])], axis=-1) * np.asarray(depth_m)[..., None]
        return own_m if side == "front" else own_m @ self.rotation.T + self.translation_m

    def to_json(self) -> dict[str, Any]:
        clock = self.clock._asdict() if self.clock else None
        values = (_VERSION, self.rotation.tolist(), self.translation_m.tolist(), self.residual_mm, self.distortion)
        return {key: value for key, value in zip(_KEYS, (*values, clock), strict=True) if value not in (None, {})}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        given = {key: value for key, value in stored.items() if value is not None}
        if _numbers(given.get("version", _VERSION), "version", ()) > _VERSION:
            raise Refusal.of("rig_newer")
        rotation = _rotation(_numbers(given.get("rotation"), "rotation", (3, 3)))
        translation_m = _numbers(given.get("translation_m"), "translation_m", (3,))
        if not _APART_M[0] < (apart_m := np.hypot.reduce(translation_m)) < _APART_M[1]:
            raise Refusal.of("rig_implausible_distance", apart_m=apart_m)
        residual_mm = float(_numbers(given["residual_mm"], "residual_mm", ())) if "residual_mm" in given else None
        if (residual_mm or 0) > _MOST_RESIDUAL_MM:
            raise Refusal.of("rig_poor_fit", residual_mm=residual_mm)
        lenses = _part(given, "distortion", SIDES)
        distortion = {side: _numbers(lens, f"distortion: {side}", (5,)).tolist() for side, lens in lenses.items()}
        timing = {key: float(_numbers(value, key, ())) for key, value in _part(given, "clock", Clock._fields).items()}
        if abs(timing.get("drift", 0)) > _MOST_DRIFT:
            raise Refusal.of("rig_clock_drifts")
        return cls(rotation, translation_m, residual_mm, distortion, Clock(**timing) if timing else None)


def _part(given: Mapping[str, Any], key: str, names: tuple[str, ...]) -> dict[str, Any]:
    """A misspelt name must not pass for a missing one."""
    part = given.get(key, {})
    if not isinstance(part, Mapping) or set(part) - set(names):
        raise Refusal.of("rig_unknown_key", key=key, first=names[0], second=names[1])
    return {name: value for name, value in part.items() if value is not None}


def _numbers(value: Any, key: str, shape: tuple[int, ...]) -> np.ndarray:
    try:
        numbers = np.array(value, float).reshape(shape)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if not (np.abs(numbers) < 1e12).all():
        raise Refusal.of(
            "rig_lacks_numbers" if shape else "rig_lacks_number", key=key, shape=" x ".join(map(str, shape))
        )
    return numbers


def _rotation(matrix: np.ndarray) -> np.ndarray:
    """The nearest true rotation, since a typed one is rounded."""
    left, stretches, right = np.linalg.svd(matrix)
    if np.abs(stretches - 1).max() > 0.02 or np.linalg.det(matrix) < 0:
        raise Refusal.of("rig_not_a_rotation")
    if matrix[2, 2] > -0.5:
        raise Refusal.of("rig_not_facing")
    return left @ right
