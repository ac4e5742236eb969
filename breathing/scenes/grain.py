"""Random fields: folds of cloth, and a sensor's noise."""

import cv2
import numpy as np


def blotches(rng: np.random.Generator, shape: tuple[int, ...], size_px: float) -> np.ndarray:
    """Smooth on this scale, with a standard deviation of one."""
    field = cv2.GaussianBlur(rng.standard_normal(shape, np.float32), (0, 0), size_px)
    return field / field.std()


class Grain:
    """Noise for each frame, cut at random from one larger field, because drawing it afresh is most of the work."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...], size_px: float) -> None:
        self._rng, self._shape = rng, shape
        self._field = blotches(rng, (shape[0] + 400, shape[1] + 400), size_px)

    def next(self) -> np.ndarray:
        top, left = self._rng.integers(400, size=2)
        return self._field[top : top + self._shape[0], left : left + self._shape[1]]
