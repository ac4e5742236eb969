"""The timing and shape of single breaths, and what they add up to."""

from itertools import pairwise

import numpy as np

from breathing.monitoring.breaths import Cycles
from breathing.monitoring.pace import Pace
from breathing.monitoring.pauses import SHORTEST_PAUSE_S
from breathing.monitoring.result import Breath
from breathing.monitoring.sampling import STEP_S, samples, swing

_CLEAR = 20  # times the curve's noise, for a breath's shape to be measured
_FEWEST_SAMPLES = 6  # in an inhalation, for its flow to be measured
FEWEST_BREATHS = 3


def measure_breaths(cycles: Cycles, pace: Pace, counted: np.ndarray, broken: np.ndarray) -> list[Breath]:
    """`counted` is where a breath may be, and `broken` where no interval between two may pass."""
    breaks = np.r_[0, np.cumsum(broken)]
    curve, slope = cycles.curve, np.gradient(cycles.curve)
    tops = cycles.peaks.round().astype(int)
    lows = [int(cycles.troughs[0]), *(_foot(curve, *pair) for pair in pairwise(tops.tolist())), int(cycles.troughs[-1])]
    breaths: list[Breath] = []
    before = None
    for peak, top, (start, end) in zip(cycles.peaks.tolist(), tops.tolist(), pairwise(lows), strict=False):
        if not counted[top]:
            before = None
            continue
        reach = samples(1.5 / pace.hz[top])
        start, end = max(min(start, top), top - reach), min(max(end, top), top + reach)
        unbroken = before is not None and breaks[top] == breaks[int(before)] and peak > before
        unbroken = unbroken and not _may_hide_a_breath(cycles, pace, int(before or 0), top)
        rate_per_min = round(60 / ((peak - before) * STEP_S), 2) if before is not None and unbroken else None
        before = peak
        whole = breaks[start] == breaks[end] and lows[0] < start < top - 1 and top + 1 < end < lows[-1]
        rise, fall = curve[start : end + 1].max() - curve[[start, end]]
        size = float((rise + fall) / 2 if whole else max(rise, fall))
        shape = {}
        if (
            whole
            and not (pace.faint[top] or pace.doubled[top])
            and min(rise, fall) > max(_CLEAR * cycles.noise[top], 0.6 * size)
        ):
            inward, outward = (
                _half_way_flow(curve[part], slope[part]) for part in (np.s_[start : top + 1], np.s_[end:top:-1])
            )
            shape = {
                "inspiratory_time_s": round((peak - start) * STEP_S, 2),
                "expiratory_time_s": round((end - peak) * STEP_S, 2),
                "ie50": round(inward / outward, 2)
                if min(inward, outward) > 0 and top - start >= _FEWEST_SAMPLES
                else None,
            }
        times_s = (round(at * STEP_S, 2) for at in (peak, start, end))
        breaths.append(Breath(*times_s, float(f"{size:.4g}"), rate_per_min, **shape))  # type: ignore[call-arg]
    return breaths


def _may_hide_a_breath(cycles: Cycles, pace: Pace, top: int, next_top: int) -> bool:
    """A long interval is believed only if the chest is seen to rest in it."""
    period_s = 1 / pace.hz[(top + next_top) // 2]
    if (next_top - top) * STEP_S < 1.5 * period_s:
        return False
    if (next_top - top) * STEP_S > period_s + SHORTEST_PAUSE_S:  # so long a rest would have been found as a pause
        return True
    reach = samples(0.35 * period_s)
    calmest = swing(cycles.curve[top:next_top], 0.7 * period_s)[reach:-reach].min()
    return bool(pace.faint[top] or calmest > 0.1 * cycles.usual[top] or cycles.usual[top] < 10 * cycles.noise[top])


def _foot(curve: np.ndarray, top: int, next_top: int) -> int:
    """Where inhalation starts. Tilting the curve a little puts its lowest point at the end of any rest."""
    part = curve[top : max(top, next_top) + 1]
    depth, lowest = part[-1] - part.min(), int(part.argmin())
    climb = max(1, int((part[lowest:] > part[lowest] + 0.1 * depth).sum()))
    return top + int((part - 0.1 * depth / climb * np.arange(len(part))).argmin())


def _half_way_flow(rising: np.ndarray, slope: np.ndarray) -> float:
    return abs(float(np.interp((rising[0] + rising.max()) / 2, np.maximum.accumulate(rising), slope)))


def typical(values: list[float | None], among: int) -> float | None:
    """The median, if enough of the breaths gave a value."""
    known = [value for value in values if value is not None]
    return float(np.median(known)) if len(known) >= max(FEWEST_BREATHS, 0.3 * among) else None


def summarise(breaths: list[Breath], unit: str) -> dict[str, float | None]:
    """Amplitude and variability are Bakhtiyari's. A variability is the standard deviation of the intervals."""
    names = ("inspiratory_time_s", "expiratory_time_s", "ie50")
    measures = {name: typical([getattr(breath, name) for breath in breaths], len(breaths)) for name in names}
    sizes = np.array([breath.amplitude for breath in breaths])
    measures["amplitude_mm"] = float(np.median(sizes)) if unit == "mm" else None
    if measures["inspiratory_time_s"] is not None:  # otherwise the variability would be the noise's
        # From the quartiles, so that the edge of a turn in bed does not pass for a huge breath.
        low, middle, high = np.percentile(sizes, [25, 50, 75])
        measures["amplitude_variability_percent"] = float(100 * (high - low) / 1.349 / middle)
        inhalations_s = [60 / breath.rate_per_min for breath in breaths if breath.rate_per_min]
        exhalations_s = [breath.end_s - breath.start_s for breath in breaths if breath.inspiratory_time_s]
        for name, intervals_s in (("inspiration", inhalations_s), ("expiration", exhalations_s)):
            measures[f"{name}_variability_s"] = float(np.std(intervals_s, ddof=1)) if len(intervals_s) > 2 else None
    return measures
