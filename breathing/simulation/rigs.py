"""A back camera as a clinic would place it, and what its set-up gets wrong."""

from dataclasses import replace

import cv2
import numpy as np

from breathing.recordings.rig import Rig

_FACING = np.diag([-1.0, 1.0, -1.0])


def random_rig(seed: int, distance_m: float = 1.5) -> Rig:
    """Behind a chest that is `distance_m` from the front camera: off to one side, higher or lower, roughly aimed."""
    rng = np.random.default_rng([seed, 3])
    behind_m = distance_m * rng.uniform(0.9, 1.1)
    aside_m, below_m = behind_m * rng.uniform([-0.17, -0.2], [0.17, 0.07])
    aim = np.array([np.arctan2(-below_m, behind_m), np.arctan2(aside_m, behind_m), 0]) + np.radians(rng.normal(0, 2, 3))
    return Rig(cv2.Rodrigues(aim)[0] @ _FACING, np.array([aside_m, below_m, distance_m + 0.2 + behind_m]))


def as_set_up(rig: Rig, seed: int, error_mm: float = 4.6) -> Rig:
    """The rig with an error of `error_mm` midway between the cameras. The default is the thesis's RMSE."""
    shift, axis = np.random.default_rng([seed, 4]).standard_normal((2, 3))
    turn = cv2.Rodrigues(axis / np.linalg.norm(axis) * error_mm / 1000)[0]  # as much again at a metre from there
    middle_m = rig.translation_m / 2
    translation_m = middle_m + turn @ middle_m + shift / np.linalg.norm(shift) * error_mm / 1000
    return replace(rig, rotation=turn @ rig.rotation, translation_m=translation_m, residual_mm=error_mm)
