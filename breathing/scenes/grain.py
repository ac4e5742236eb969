"""The noise of a camera that watches a bed or a shirt."""

import numpy as np

from breathing.simulation.sensor import blotches


class Grain:
    """Noise for each frame, cut at random from one larger field, because drawing it afresh is most of the work."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...], size_px: float) -> None:
        self._rng, self._shape = rng, shape
        self._field = blotches(rng, (shape[0] + 400, shape[1] + 400), size_px)

    def next(self) -> np.ndarray:
        top, left = self._rng.integers(400, size=2)
        return self._field[top : top + self._shape[0], left : left + self._shape[1]]
