"""The rate over time, with its confidence."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from breathing.monitoring.result import State, Window
from breathing.monitoring.sampling import STEP_S, samples

WINDOW_S = 30
_HOP_S, _NIGHT_HOP_S, _NIGHT_S = 5, 15, 1800
_AGREED_PER_MIN, _AGREED_SHARE = 0.5, 0.02


class Timeline(NamedTuple):
    """One value for each sample."""

    rate_per_min: np.ndarray  # of the breath that is under way; NaN where none is
    trusted: np.ndarray
    clearness: np.ndarray  # from 0 to 1
    agitated: np.ndarray
    empty: np.ndarray


def find_windows(timeline: Timeline, estimate: Callable[[slice, float], float] | None) -> list[Window]:
    """`estimate` is the method's own rate for a window, given the counted one. It stands only if the two agree."""
    count, size = len(timeline.trusted), samples(WINDOW_S)
    hop = samples(_NIGHT_HOP_S if count > samples(_NIGHT_S) else _HOP_S)
    final = max(0, count - size)
    windows = []
    for first in [*range(0, final - hop // 2, hop), final]:
        part = slice(first, min(first + size, count))
        rates = timeline.rate_per_min[part]
        counted = np.isfinite(rates)
        state: State = "no signal"
        rate_per_min, confidence = None, 0.0
        if timeline.empty[part].mean() > 0.5:
            state = "empty"
        elif timeline.agitated[part].mean() > 0.04:
            state = "agitated"
        elif counted.mean() > 0.35 and timeline.trusted[part].mean() > 0.4:
            state, rate_per_min = "breathing", float(rates[counted].mean())
            evenness = 1 / (1 + (rates[counted].std() / rate_per_min / 0.35) ** 2)
            confidence = float(evenness * timeline.clearness[part].mean() * min(1, counted.mean() / 0.8))
            if (
                estimate
                and counted.mean() > 0.8
                and abs((own := estimate(part, rate_per_min)) - rate_per_min)
                < max(_AGREED_PER_MIN, _AGREED_SHARE * rate_per_min)
            ):
                rate_per_min = own
        start_s, end_s = round(part.start * STEP_S, 1), round(part.stop * STEP_S, 1)
        windows.append(Window(start_s, end_s, rate_per_min and round(rate_per_min, 2), round(confidence, 2), state))
    return windows
