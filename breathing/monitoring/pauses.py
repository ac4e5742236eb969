"""Pauses in chest movement. A camera or a belt cannot tell whether air flows."""

import numpy as np
from scipy import ndimage

from breathing.monitoring.breaths import Cycles
from breathing.monitoring.pace import Pace
from breathing.monitoring.sampling import STEP_S, runs, samples, smoothed, swing

SHORTEST_PAUSE_S = 10.0
_STILL_SHARE = 0.15  # of the usual breath
_SPAN_S = 6.0  # long enough for the slowest breath to show, short enough to let the level drift


def find_pauses(cycles: Cycles, usable: np.ndarray, pace: Pace) -> list[tuple[int, int]]:
    """Each pause's first sample, and the one after its last. None is claimed where noise could hide a breath."""
    allowed = _STILL_SHARE * cycles.usual + 4 * cycles.noise
    calm = (swing(smoothed(cycles.curve, 1.0), _SPAN_S) < allowed) & (allowed < 0.65 * cycles.usual)
    still = ndimage.maximum_filter1d(calm, samples(_SPAN_S) - 1) & usable & ~pace.faint
    pauses = []
    for first, last in runs(still):
        if last - first < samples(SHORTEST_PAUSE_S):
            continue
        # A run of small breaths is shallow breathing, not a pause.
        if ((cycles.peaks > first + samples(2)) & (cycles.peaks < last - samples(2))).sum() > 1:
            continue
        near = 0.02 * cycles.usual[first] + 1.5 * cycles.noise[first]
        part = cycles.curve[first:last]
        first, last = first + _settling(part, near), last - _settling(part[::-1], near)
        if (last - first) * STEP_S >= SHORTEST_PAUSE_S:
            pauses.append((first, last))
    return pauses


def _settling(curve: np.ndarray, near: float) -> int:
    """How many samples at the start are the tail of a breath."""
    off = curve[: samples(2)] - np.median(curve[samples(1) : samples(4)])
    return int((off * np.sign(off[0]) < near).argmax())
