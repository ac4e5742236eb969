"""The one curve type."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

_FLOW_WINDOW_S = 0.08  # the window behind the published peak flows of the ATS volume waveforms
_MAX_RATE_HZ = 1000


@dataclass(frozen=True)
class Curve:
    """Evenly spaced samples. Exhalation is positive, and the zero of volume means nothing."""

    time_s: np.ndarray
    exhaled_l: np.ndarray
    flow_l_s: np.ndarray

    @classmethod
    def from_volume(cls, time_s: np.ndarray, exhaled_l: np.ndarray) -> Self:
        """Flow is the least-squares slope over 80 ms."""
        time_s, exhaled_l = _evenly_spaced(time_s, exhaled_l)
        step_s = time_s[1] - time_s[0]
        reach = max(1, round(_FLOW_WINDOW_S / 2 / step_s))
        offsets = np.arange(-reach, reach + 1)
        padded = np.pad(exhaled_l, reach, mode="reflect", reflect_type="odd")
        return cls(time_s, exhaled_l, np.correlate(padded, offsets / (offsets @ offsets) / step_s))

    @classmethod
    def from_flow(cls, time_s: np.ndarray, flow_l_s: np.ndarray) -> Self:
        time_s, flow_l_s = _evenly_spaced(time_s, flow_l_s)
        steps_l = np.diff(time_s) * (flow_l_s[1:] + flow_l_s[:-1]) / 2
        return cls(time_s, np.r_[0, np.cumsum(steps_l)], flow_l_s)

    @property
    def step_s(self) -> float:
        return float(self.time_s[1] - self.time_s[0])

    def at(self, time_s: float | np.ndarray) -> np.ndarray:
        return np.interp(time_s, self.time_s, self.exhaled_l)

    def scaled(self, factor: float) -> Self:
        return type(self)(self.time_s, factor * self.exhaled_l, factor * self.flow_l_s)

    def part(self, first: int, last: int) -> Self:
        kept = slice(first, last + 1)
        return type(self)(self.time_s[kept], self.exhaled_l[kept], self.flow_l_s[kept])


def low_pass(values: np.ndarray, step_s: float, cut_off_hz: float) -> np.ndarray:
    """A Gaussian filter, 3 dB down at the cut-off. It has zero phase, and adds no overshoot to a volume."""
    return ndimage.gaussian_filter1d(values, 0.1325 / cut_off_hz / step_s, axis=0, mode="nearest")


def _evenly_spaced(time_s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    time_s, values = np.asarray(time_s, float), np.asarray(values, float)
    step_s = max(float(np.median(np.diff(time_s))), 1 / _MAX_RATE_HZ)
    even_s = np.linspace(time_s[0], time_s[-1], max(2, round((time_s[-1] - time_s[0]) / step_s) + 1))
    return even_s, np.interp(even_s, time_s, values)
