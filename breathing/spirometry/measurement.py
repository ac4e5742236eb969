"""One trial's numbers, and the one function that takes them from a curve."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometry.blast import check_could_be_forced, is_too_fast_for_a_slow_test
from breathing.spirometry.curve import Curve
from breathing.spirometry.forced import measure_blow
from breathing.spirometry.judging import judge_blow, judge_slow
from breathing.spirometry.keypoints import Keypoints, find_keypoints
from breathing.spirometry.measures import (
    CAPACITY,
    MAX_CAPACITY_L,
    MAX_FLOW_L_S,
    MEASURES,
    MIN_CAPACITY_L,
    Measures,
    Source,
    Test,
    no_measures,
)
from breathing.spirometry.quality import Quality
from breathing.spirometry.slow import measure_slow

_STORED_STEP_S = 0.01


@dataclass(frozen=True)
class Measurement:
    test: Test
    measures: Measures
    source: Source = "spirometer"
    quality: Quality | None = None  # None where there is no curve to judge
    warnings: list[str] = field(default_factory=list)
    intervals: dict[str, list[float]] = field(default_factory=dict)  # 95%, for camera values
    curve: Curve | None = None  # zero at full inspiration
    keypoints_s: dict[str, float] = field(default_factory=dict)
    method: str = ""
    simulated: bool = False
    device_grade: str = ""  # the spirometer's own, of the whole test

    @property
    def capacity_l(self) -> float:
        return self.measures[CAPACITY[self.test]] or 0.0

    def summary(self) -> dict[str, Any]:
        """Everything but the curve, ready for JSON."""
        values = {name: value for name, value in vars(self).items() if name != "curve"}
        return values | {"quality": asdict(self.quality) if self.quality else None}

    def stored_curve(self) -> dict[str, Any] | None:
        """The curve for drawing, ready for JSON: at most 100 samples a second, to the millilitre."""
        if self.curve is None:
            return None
        every = max(1, round(_STORED_STEP_S / self.curve.step_s))
        return {
            "start_s": float(self.curve.time_s[0]),
            "step_s": every * self.curve.step_s,
            "exhaled_l": self.curve.exhaled_l[::every].round(3).tolist(),
            "flow_l_s": self.curve.flow_l_s[::every].round(3).tolist(),
        }

    @classmethod
    def from_stored(cls, summary: Mapping[str, Any], curve: Mapping[str, Any] | None = None) -> Self:
        has_curve = {"is_from_curve": bool(summary["keypoints_s"])}  # which release 0.1.0 said only in words
        values: dict[str, Any] = dict(summary, quality=summary["quality"] and Quality(**has_curve | summary["quality"]))
        values["measures"] = no_measures(summary["test"]) | summary["measures"]  # an earlier release measured fewer
        for name in ("measures", "intervals"):  # a database may keep JSON's keys in an order of its own
            values[name] = {key: values[name][key] for key in MEASURES if key in values[name]}
        if curve:
            time_s = curve["start_s"] + curve["step_s"] * np.arange(len(curve["exhaled_l"]))
            values["curve"] = Curve(time_s, np.array(curve["exhaled_l"]), np.array(curve["flow_l_s"]))
        return cls(**values)


def measure_curve(
    curve: Curve, test: Test, keypoints: Keypoints | None = None, source: Source = "spirometer", doubt_l: float = 0.0
) -> Measurement:
    keypoints = keypoints or find_keypoints(curve, test)
    curve = Curve(curve.time_s, curve.exhaled_l - curve.exhaled_l[keypoints.full], curve.flow_l_s)
    _check_plausible(CAPACITY[test], keypoints.capacity(curve))
    marks = {name: float(curve.time_s[getattr(keypoints, name)]) for name in ("effort_start", "full", "empty")}
    if keypoints.quiet:
        marks["quiet_start"] = float(curve.time_s[keypoints.quiet[0]])
    if test == "svc":
        measures, warnings = measure_slow(curve, keypoints, source)
        if keypoints.full < keypoints.empty and is_too_fast_for_a_slow_test(curve, (keypoints.full, keypoints.empty)):
            warnings.append(Finding("slow_test_too_fast"))
        quality = judge_slow(curve, keypoints, source, doubt_l)
        return Measurement(test, measures, source, quality, warnings, curve=curve, keypoints_s=marks)
    check_could_be_forced(curve, (keypoints.full, keypoints.empty))
    blow = measure_blow(curve, keypoints)
    _check_plausible("pef", blow.measures["pef"] or 0.0)
    marks |= {"time_zero": blow.time_zero_s, "peak_flow": blow.peak_flow_s, "end": blow.end_s}
    quality = judge_blow(curve, keypoints, blow, source, doubt_l)
    return Measurement(test, blow.measures, source, quality, curve=curve, keypoints_s=marks)


def typed_measurement(test: Test, values: Mapping[str, float]) -> Measurement:
    """Values read off a spirometer's screen or printout."""
    for key, value in values.items():
        _check_plausible(key, value)
    measures = no_measures(test) | dict(values)
    if "fev1" in values and "fvc" in values:
        if values["fev1"] > values["fvc"]:
            raise Refusal.of("typed_fev1_above_fvc")
        measures["fev1_fvc"] = values["fev1"] / values["fvc"]
    return Measurement(test, measures, "typed")


def out_of_range(key: str, value: float) -> str:
    """Why no lungs could give this value, or "" if some could."""
    measure = MEASURES[key]
    low = MIN_CAPACITY_L if key in CAPACITY.values() else 0.1
    high = MAX_FLOW_L_S if measure.unit == "L/s" else MAX_CAPACITY_L
    if low <= value <= high:
        return ""
    return Finding("out_of_range", measure=measure.label, value=value, unit=measure.unit, low=low, high=high)


def _check_plausible(key: str, value: float) -> None:
    if doubt := out_of_range(key, value):
        raise Refusal.of("implausible_value", doubt=doubt)
