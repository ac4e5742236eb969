"""Prompts that follow the breathing as it happens, and tell when the manoeuvre is over."""

import math
from collections import deque
from enum import StrEnum
from statistics import fmean, linear_regression, median
from typing import Any

from breathing.spirometry import Test

_LEAST_BREATH_MM = 0.8
_QUIET_BREATHS = {"fvc": 3, "svc": 4}
_PATIENCE_S = 30  # for quiet breaths too faint to count
_LONGEST_BLOW_S = 15
_RECENT_S = 1.4
_CHEST_PER_THROAT = 0.55  # the ratio of their heights above the hip


def steadied_mm(chest_mm: Any, throat_mm: Any) -> Any:
    """The chest's depth with leaning from the hip taken out. Too rough to measure by, but a lunge no longer looks
    like a breath in, which would end the blow early."""
    return chest_mm - _CHEST_PER_THROAT * throat_mm


class Phase(StrEnum):
    QUIET = "quiet"
    DEEP_IN = "deep_in"
    OUT = "out"
    KEEP_GOING = "keep_going"
    BACK_IN = "back_in"
    DONE = "done"


_PROMPTS = {
    Phase.QUIET: "Breathe normally",
    Phase.DEEP_IN: "Deep breath in",
    Phase.OUT: "Blast it out!",
    Phase.KEEP_GOING: "Keep going",
    Phase.BACK_IN: "Breathe in",
    Phase.DONE: "Well done",
}


class Coach:
    """Feed it `steadied_mm`, which rises on exhalation. It needs no calibration."""

    def __init__(self, test: Test) -> None:
        self.phase = Phase.QUIET
        self.share_out = 0.0  # of the breath out that is expected, for an incentive
        self._test = test
        self._recent: deque[tuple[float, float]] = deque()
        self._start_s: float | None = None
        self._since_s = 0.0
        self._exhaling: bool | None = None
        self._low = self._high = self._full = self._empty = self._rest = 0.0
        self._resting_levels: list[float] = []
        self._breaths_mm: list[float] = []

    @property
    def prompt(self) -> str:
        return "Slowly, all the way out" if (self.phase, self._test) == (Phase.OUT, "svc") else _PROMPTS[self.phase]

    def add(self, time_s: float, depth_mm: float) -> None:
        if self._start_s is None:
            self._start_s, self._low, self._high, self._rest = time_s, depth_mm, depth_mm, depth_mm
        self._recent.append((time_s, depth_mm))
        while self._recent[0][0] < time_s - _RECENT_S:
            self._recent.popleft()
        level = self._level_at(time_s)
        if self.phase is Phase.QUIET:
            self._count_breaths(level)
        phase = self._next_phase(time_s, level)
        if phase is not self.phase:
            self.phase, self._since_s = phase, time_s

    def _level_at(self, time_s: float) -> float:
        near = [mm for at_s, mm in self._recent if time_s - 0.15 <= at_s <= time_s]
        return fmean(near) if near else min(self._recent, key=lambda sample: abs(sample[0] - time_s))[1]

    def _recent_mm_per_s(self) -> float:
        """A fitted slope, because two noisy samples often agree by chance."""
        return linear_regression(*zip(*self._recent, strict=True)).slope if len(self._recent) > 2 else math.inf

    @property
    def _tidal_mm(self) -> float:
        """Until a breath has been seen, a generous guess, so that the first is not taken for the deep one."""
        return median(self._breaths_mm[-5:]) if self._breaths_mm else 6.0

    def _count_breaths(self, level: float) -> None:
        turn_mm = max(_LEAST_BREATH_MM, 0.25 * self._tidal_mm) if self._breaths_mm else _LEAST_BREATH_MM
        self._low, self._high = min(self._low, level), max(self._high, level)
        if self._exhaling is not False and level < self._high - turn_mm:
            if self._exhaling:
                self._breaths_mm.append(self._high - self._low)
            self._resting_levels.append(self._high)
            self._rest = median(self._resting_levels[-3:])
            self._exhaling, self._low = False, level
        elif self._exhaling is not True and level > self._low + turn_mm:
            self._exhaling, self._high = True, level

    def _next_phase(self, time_s: float, level: float) -> Phase:
        if self.phase in (Phase.QUIET, Phase.DEEP_IN, Phase.OUT):
            return self._before_the_blow(time_s, level)
        self._empty = max(self._empty, level)
        size_mm = self._empty - self._full
        self.share_out = min(1.0, size_mm / (1.4 * (self._rest - self._full)))
        breathing_in = self._empty - level > 0.1 * size_mm
        if self.phase is Phase.BACK_IN:
            settled = breathing_in and self._level_at(time_s - 0.3) - level < 0.01 * size_mm
            return Phase.DONE if settled or time_s - self._since_s > 5 else self.phase
        if self.phase is Phase.KEEP_GOING:
            level_second = time_s - self._since_s > _RECENT_S and abs(self._recent_mm_per_s()) < 0.006 * size_mm
            breathing_in &= time_s - self._since_s > _RECENT_S  # any sooner, it is the jolt of the blast
            emptied = self._empty > self._rest + 0.08 * size_mm
            if breathing_in and not emptied:  # only a sigh
                self._exhaling, self._low, self._high, self.share_out = False, level, self._empty, 0.0
                return Phase.QUIET
            if breathing_in or (level_second and emptied) or time_s - self._since_s > _LONGEST_BLOW_S:
                return Phase.BACK_IN
        return self.phase

    def _before_the_blow(self, time_s: float, level: float) -> Phase:
        deep = self._rest - level > 1.8 * self._tidal_mm
        if self.phase is Phase.QUIET:
            self._full = level
            # Ask as a breath out ends, so that the deep breath starts from rest.
            enough = len(self._breaths_mm) >= _QUIET_BREATHS[self._test] - 1 and self._exhaling
            at_rest = level > self._rest - 0.2 * self._tidal_mm
            if not self._breaths_mm and time_s - (self._start_s or 0) > _PATIENCE_S:
                self._breaths_mm.append(2 * _LEAST_BREATH_MM)
                return Phase.DEEP_IN
            return Phase.DEEP_IN if deep or (enough and at_rest) else self.phase
        self._full = min(self._full, level)
        inhaled_mm = self._rest - self._full
        if inhaled_mm > 1.8 * self._tidal_mm and level - self._full > 0.3 * inhaled_mm:
            self._empty = level
            return Phase.KEEP_GOING
        return Phase.OUT if deep and self._level_at(time_s - 0.2) - level < 0.04 * inhaled_mm else self.phase
