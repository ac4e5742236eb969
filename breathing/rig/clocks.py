"""Relate two cameras' clocks: each camera to its computer, and each computer to a third that both can ask."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_STRETCHES = 12
_LEAST_SPAN_S = 8  # over less, jitter would pass for drift
_MOST_DRIFT = 1e-3  # ten times a poor crystal's
_SLACK_S = 0.01  # a stretch whose quickest trip is much slower than the best was congested throughout
_WANDER = 1e-4  # the doubt added by each second that passes with no measurement


class Timing(NamedTuple):
    """The other clock reads `offset_s + (1 + drift) * time_s`, give or take `doubt_s`."""

    offset_s: float
    drift: float
    doubt_s: float

    def then(self, other: "Timing") -> "Timing":
        rate = 1 + other.drift
        return Timing(other.offset_s + rate * self.offset_s, rate * (1 + self.drift) - 1, self.doubt_s + other.doubt_s)

    def inverse(self) -> "Timing":
        return Timing(-self.offset_s / (1 + self.drift), 1 / (1 + self.drift) - 1, self.doubt_s)


def from_arrivals(camera_s: Sequence[float], arrived_s: Sequence[float]) -> Timing:
    """From a camera's clock to its computer's. A frame can be late but never early, so the promptest are believed."""
    lags_s = np.subtract(arrived_s, camera_s)
    best = _least_of_each_stretch(lags_s)
    return _line(np.asarray(camera_s)[best], lags_s[best])


def from_round_trips(trips_s: Sequence[tuple[float, float, float]], until_s: float) -> Timing:
    """From a computer's clock to the server's, as NTP does it. A trip is: asked at, the server's answer, heard at."""
    asked_s, answer_s, heard_s = np.array(trips_s).T
    took_s = heard_s - asked_s
    best = [trip for trip in _least_of_each_stretch(took_s) if took_s[trip] < 2 * took_s.min() + _SLACK_S]
    middle_s = (asked_s + heard_s)[best] / 2
    timing = _line(middle_s, answer_s[best] - middle_s)
    one_way_s = float(np.median(took_s[best])) / 2  # the way out may have been all of the trip, or none
    return timing._replace(doubt_s=timing.doubt_s + one_way_s + _WANDER * max(0.0, until_s - middle_s[-1]))


def _least_of_each_stretch(values: np.ndarray) -> list[int]:
    stretches = np.array_split(np.arange(len(values)), np.clip(len(values) // 4, 1, _STRETCHES))
    return [stretch[values[stretch].argmin()] for stretch in stretches]


def _line(time_s: np.ndarray, ahead_s: np.ndarray) -> Timing:
    spans = len(time_s) > 3 and np.ptp(time_s) > _LEAST_SPAN_S
    drift = float(np.clip(_median_slope(time_s, ahead_s), -_MOST_DRIFT, _MOST_DRIFT)) if spans else 0.0
    offsets_s = ahead_s - drift * time_s
    offset_s = float(np.median(offsets_s))
    return Timing(offset_s, drift, float(np.percentile(np.abs(offsets_s - offset_s), 80)))


def _median_slope(time_s: np.ndarray, values: np.ndarray) -> float:
    """Siegel's repeated median. Importing SciPy's would hold up the first result by a second."""
    apart_s = np.subtract.outer(time_s, time_s)
    slopes = np.subtract.outer(values, values) / np.where(apart_s == 0, np.nan, apart_s)
    return float(np.median(np.nanmedian(slopes, axis=1)))
