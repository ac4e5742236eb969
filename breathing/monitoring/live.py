"""The curve and rate so far, for a session that is still running."""

from typing import NamedTuple

import numpy as np

from breathing.monitoring.analysis import analyse
from breathing.monitoring.reducer import Reducer
from breathing.monitoring.result import State

_JUDGED_S, _SHOWN_S = 60, 30


class Live(NamedTuple):
    time_s: list[float]
    curve: list[float | None]
    rate_per_min: float | None  # over the last 30 s
    confidence: float
    state: State
    paused_s: float  # how long the chest has now been still, once that is 10 s
    region: list[list[float]] | None  # corners, in shares of the picture's width and height


def live(reducer: Reducer) -> Live:
    """Looks only at the last minute, so it costs the same all night."""
    traces = reducer.traces(last_s=_JUDGED_S)
    start_s = float(traces.time_s[0]) if len(traces.time_s) else 0.0
    result = analyse(traces, from_s=start_s, brief=True)
    time_s = start_s + np.arange(len(result.curve)) * result.curve_step_s
    shown = time_s > reducer.duration_s - _SHOWN_S
    window = result.windows[-1]
    paused_s = next((end - start for start, end in result.pauses if end > result.duration_s - 1), 0.0)
    region = None
    if traces.region and traces.snapshot is not None:
        region = (np.array(traces.region) / traces.snapshot.shape[::-1]).round(4).tolist()
    curve = [None if np.isnan(value) else value for value in result.curve[shown].tolist()]
    rate_per_min = None if paused_s else window.rate_per_min
    state = "no signal" if paused_s else window.state
    confidence = window.confidence if rate_per_min else 0.0
    return Live(time_s[shown].round(2).tolist(), curve, rate_per_min, confidence, state, paused_s, region)
