"""The turning points of a manoeuvre (Soleimani 2018, section 4.2.1). Nothing here depends on the curve's scale."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from breathing.errors import Refusal
from breathing.spirometry.curve import Curve, low_pass
from breathing.spirometry.measures import Test

_KEYPOINT_HZ = 1.0
_QUIET_TURN = 1 / 30  # of the curve's range. The thesis's 1/20 misses small breaths in large lungs.
_EFFORT_TURN = 1 / 8  # coarser, so that a wobble does not split the main effort in two
_QUIET_BREATHS = 4

Limb = tuple[int, int]


@dataclass(frozen=True)
class Keypoints:
    """Sample numbers. The letters are the thesis's, for a forced test."""

    full: int  # A
    empty: int  # B
    effort_start: int  # D and E
    quiet: tuple[int, ...]  # the turns of the quiet breaths before it, from C; alternately F and G

    @property
    def first(self) -> int:
        return min(self.full, self.empty)

    @property
    def last(self) -> int:
        return max(self.full, self.empty)

    def capacity(self, curve: Curve) -> float:
        """Equation 4.22."""
        return float(curve.exhaled_l[self.empty] - curve.exhaled_l[self.full])

    def tidal_size(self, curve: Curve) -> float | None:
        """Equation 4.21, over breaths in and out alike so that drift cancels. None under two breaths."""
        turns = list(self.quiet[-2 * _QUIET_BREATHS - 1 :])
        if len(turns) < 4:
            return None
        sizes = np.abs(np.diff(_smoothed(curve, 2 * _KEYPOINT_HZ)[turns]))
        return float(sizes[0::2].mean() + sizes[1::2].mean()) / 2

    def resting(self, curve: Curve) -> list[int]:
        """The ends of the last quiet breaths out (G)."""
        return troughs(curve, self.quiet)[-_QUIET_BREATHS:]


def troughs(curve: Curve, turns: tuple[int, ...]) -> list[int]:
    """Those of a run of alternating turns that end a breath out."""
    if len(turns) < 2:
        return []
    return list(turns[int(curve.exhaled_l[turns[1]] > curve.exhaled_l[turns[0]]) :: 2])


def turning_points(values: np.ndarray, least_change: float) -> list[int]:
    """Alternating minima and maxima at least `least_change` apart, with the extremes near both ends."""
    turns: list[int] = []
    lowest = highest = direction = 0
    levels = values.tolist()
    for index, level in enumerate(levels):
        if level > levels[highest]:
            highest = index
        if level < levels[lowest]:
            lowest = index
        if direction <= 0 and level - levels[lowest] > least_change:
            turns.append(lowest)
            direction, highest = 1, index
        elif direction >= 0 and levels[highest] - level > least_change:
            turns.append(highest)
            direction, lowest = -1, index
    return [*turns, highest if direction > 0 else lowest] if turns else []


def large_limbs(curve: Curve) -> list[Limb]:
    """Each large breath in or out, in order, from extreme to extreme of the unsmoothed curve."""
    smooth = _smoothed(curve, _KEYPOINT_HZ)
    turns = turning_points(smooth, _EFFORT_TURN * np.ptp(smooth))
    reach = round(0.6 / _KEYPOINT_HZ / curve.step_s)
    limbs = []
    for start, end in pairwise(turns):
        rising = curve.exhaled_l * np.sign(smooth[end] - smooth[start])
        middle = start + int(np.argmax(rising[start : end + 1] >= (rising[start] + rising[end]) / 2))
        before = max(0, start - reach)
        limbs.append(
            (
                middle - int(rising[before : middle + 1][::-1].argmin()),
                middle + int(rising[middle : end + reach + 1].argmax()),
            )
        )
    return [(start, end) for start, end in limbs if end > start]


def change(curve: Curve, limb: Limb) -> float:
    return float(curve.exhaled_l[limb[1]] - curve.exhaled_l[limb[0]])


def find_keypoints(curve: Curve, test: Test) -> Keypoints:
    limbs = large_limbs(curve)
    if test == "fvc":
        out = [limb for limb in limbs if change(curve, limb) > 0]
        largest = max((change(curve, limb) for limb in out), default=0)
        # A slow breath out can be as large as the blow, so speed decides among the large ones.
        large = [limb for limb in out if change(curve, limb) > 0.7 * largest]
        fastest = max((curve.flow_l_s[slice(*limb)].max() for limb in large), default=0)
        limbs_to_try = [limb for limb in large if curve.flow_l_s[slice(*limb)].max() >= 0.6 * fastest]
    else:
        limbs_to_try = limbs
    if not limbs_to_try:
        raise Refusal.of("no_breath_out")
    main = max(limbs_to_try, key=lambda limb: abs(change(curve, limb)))
    size = abs(change(curve, main))
    others = [abs(change(curve, limb)) for limb in limbs if limb != main]
    if len(others) >= 5 and size < 1.5 * np.median(others):
        raise Refusal.of("no_breath_stands_out")
    full, empty = main if change(curve, main) > 0 else main[::-1]
    before = [turn for turn in small_turns(curve) if turn < main[0]]
    # The last of these may be the main effort's own first extreme, seen through the filter.
    while before and abs(curve.exhaled_l[before[-1]] - curve.exhaled_l[main[0]]) < _QUIET_TURN * size:
        before.pop()
    quiet = quiet_run(curve, before, size)
    return Keypoints(full, empty, before[-1] if before else main[0], quiet)


def small_turns(curve: Curve) -> list[int]:
    """Every turn of breath, except at the curve's two ends, which may be cut mid-breath."""
    smooth = _smoothed(curve, _KEYPOINT_HZ)
    margin = round(0.3 / curve.step_s)
    return [t for t in turning_points(smooth, _QUIET_TURN * np.ptp(smooth)) if margin < t < len(smooth) - margin]


def quiet_run(curve: Curve, turns: list[int], capacity: float) -> tuple[int, ...]:
    """The longest run of these turns with only ordinary breaths between them."""
    sizes = np.abs(np.diff(curve.exhaled_l[turns]))
    if not len(sizes):
        return ()
    ordinary = (sizes < 1.8 * np.median(sizes)) & (sizes < 0.65 * capacity)
    runs = np.split(np.array(turns), np.flatnonzero(~ordinary) + 1)
    longest = max(reversed(runs), key=len)
    return tuple(longest.tolist()) if len(longest) > 1 else ()


def _smoothed(curve: Curve, cut_off_hz: float) -> np.ndarray:
    return low_pass(curve.exhaled_l, curve.step_s, cut_off_hz)
