"""What `sleep` and `neck` share: a picture of cells, of which the last 30 s choose those that breathe."""

from abc import abstractmethod
from array import array
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from breathing.monitoring.reducer import Sampler
from breathing.monitoring.sampling import STEP_S, detrended, samples

WINDOW_S = 30
_SHORTEST_S, _HOP_S, _REDRAWN_S = 8, 5, 20

Weights = Callable[[slice], np.ndarray]  # of the cells, for these samples of the window


class Rolling(Sampler):
    def __init__(self, channels: Sequence[str]) -> None:
        super().__init__(["curve", "agitated", *channels])
        self._recent: deque[tuple[float, np.ndarray]] = deque()  # since the last agitation or gap
        self._weights: np.ndarray | None = None
        self._settled = False  # the weights come from a whole window of the present posture
        self._level = self._choose_s = 0.0

    @abstractmethod
    def _choose(self, cells: np.ndarray) -> Weights | None:
        """Weights from a window of samples by cells, or None to keep those in use."""

    def _follow(self, time_s: float, cells: np.ndarray, agitated: bool, **row: float) -> None:
        if agitated or (self._recent and time_s - self._recent[-1][0] > 1):
            self._recent.clear()
            self._settled = False
        if self._recent and self._weights is not None:
            self._level += float(self._weights @ (cells - self._recent[-1][1]))
        self._keep(time_s, curve=self._level, agitated=agitated, **row)
        self._recent.append((time_s, cells))
        while time_s - self._recent[0][0] > WINDOW_S:
            self._recent.popleft()
        if time_s >= self._choose_s and time_s - self._recent[0][0] > _SHORTEST_S:
            self._choose_s = time_s + _HOP_S
            self._redraw()

    def _redraw(self) -> None:
        """Choose again, and work out again the part of the curve that this window knows better than the last did."""
        time_s, cells = (np.array(each) for each in zip(*self._recent, strict=True))
        place = np.interp(np.arange(time_s[0], time_s[-1], STEP_S), time_s, np.arange(len(time_s)))
        before = place.astype(int).clip(0, len(time_s) - 2)
        share = (place - before).astype(np.float32)[:, None]
        weights = self._choose(cells[before] * (1 - share) + cells[before + 1] * share)
        if weights is None:
            return
        first = int(np.searchsorted(time_s, time_s[-1] - _REDRAWN_S)) if self._settled else 0
        steps = []
        for part in np.array_split(np.arange(first, len(time_s) - 1), round((time_s[-1] - time_s[first]) / _HOP_S)):
            if len(part):
                self._weights = weights(slice(*(samples(time_s[at] - time_s[0]) for at in (part[0], part[-1] + 1))))
                steps.append((cells[part + 1] - cells[part]) @ self._weights)
        curve, count = self._channels["curve"], len(time_s) - 1 - first
        curve[-count:] = array("f", curve[-count - 1] + np.cumsum(np.concatenate(steps)))
        self._level, self._settled = curve[-1], time_s[-1] - time_s[0] > WINDOW_S - _HOP_S


def spectra(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and each cell's spectrum down the first axis."""
    taper = np.hanning(len(cells)).astype(np.float32).reshape(-1, *[1] * (cells.ndim - 1))
    return fft.rfftfreq(len(cells), STEP_S), fft.rfft(detrended(cells) * taper, axis=0)


def flanks(hz: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The higher of the powers two bins to each side, which a peak must exceed. Infinite outside the breathing band."""
    sides = np.full_like(power, np.inf)
    sides[2:-2] = np.maximum(power[:-4], power[4:])
    sides[(hz < 5 / 60) | (hz > 65 / 60)] = np.inf
    return sides
