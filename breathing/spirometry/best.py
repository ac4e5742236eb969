"""The values that a set of trials reports. Adapted from ATS/ERS 2019."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from breathing.findings import Finding
from breathing.spirometry.grading import (
    grade,
    is_child,
    judged_together,
    unsafe_fall,
    values_judged,
    verdict_on,
    what_is_missing,
)
from breathing.spirometry.measurement import Measurement
from breathing.spirometry.measures import MEASURES
from breathing.spirometry.quality import JUDGED, VERDICTS, over

_LEAST_VC_OF_FVC = 0.85
# The largest of each is reported, whichever trial gave it. Each goes by the verdict on the value named beside it.
_LARGEST = {"fvc": "fvc", "fev6": "fvc", "fivc": "fvc", "fev1": "fev1", "fev075": "fev1", "vc": "vc"}


@dataclass(frozen=True)
class Reported:
    value: float
    interval: list[float] | None
    trial: Measurement

    @property
    def from_camera(self) -> bool:
        return self.trial.source == "camera"

    @property
    def half_width(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2 if self.interval else 0.0


@dataclass(frozen=True)
class Best:
    values: dict[str, Reported] = field(default_factory=dict)
    grades: dict[str, str] = field(default_factory=dict)  # empty when no blow has a curve to judge
    blow: Measurement | None = None  # the one to draw
    slow: Measurement | None = None
    missing: dict[str, str] = field(default_factory=dict)  # by test: what a complete set still needs, or ""
    cautions: list[str] = field(default_factory=list)
    unsafe: bool = False  # FEV1 has fallen so far that testing should stop


def best_of(trials: Sequence[Measurement], age_years: float | None = None) -> Best:
    """Give the trials in the order they were done. A spirometer's values win, and never mix with the camera's."""
    trials = judged_together(trials, age_years)
    by_test = {test: [trial for trial in trials if trial.test == test] for test in JUDGED}
    blows, slows = map(_from_one_source, by_test.values())
    values = {}
    for key, judged_as in _LARGEST.items():
        fit = [trial for trial in _fit_for([judged_as], [*blows, *slows]) if trial.measures.get(key)]
        if fit and (key != "fev075" or is_child(age_years)):
            values[key] = _reported(max(fit, key=lambda trial: trial.measures[key] or 0.0), key)
    fall = unsafe_fall(by_test["fvc"])
    if "fvc" in values and "fev1" in values:
        # The best FEV1's own blow held at least that much, whatever the best acceptable FVC.
        fev1, fvc = values["fev1"], values["fvc"].value
        ratio = fev1.value / (fvc if fvc >= fev1.value else fev1.trial.capacity_l)
        values["fev1_fvc"] = _moved(fev1.trial, "fev1_fvc", min(1.0, ratio))
    drawable = _fit_for(["fvc", "fev1"], blows) or _fit_for(["fvc"], blows) or _fit_for(["fev1"], blows)
    blow = max(drawable, key=_fvc_plus_fev1, default=None)
    slow = values["vc"].trial if "vc" in values else None
    for trial in filter(None, (blow, slow)):
        if not trial.quality or trial.quality.worst != "unusable":  # a cough spoils the flows too
            rest = [key for key, value in trial.measures.items() if value is not None]
            values |= {key: _reported(trial, key) for key in rest if key not in (*_LARGEST, "fev1_fvc")}
    if with_ic := [trial for trial in _fit_for(["vc"], slows) if trial.measures["ic"]]:
        values["ic"] = _moved(with_ic[0], "ic", fmean(trial.measures["ic"] or 0.0 for trial in with_ic))
    return Best(
        {key: values[key] for key in MEASURES if key in values},
        {  # a grade would say nothing of a best value that came with no curve
            key: grade(judged, age_years)
            for key in JUDGED["fvc"]
            if (judged := values_judged(blows, key)) and (key not in values or _is_graded(values[key].trial))
        },
        blow,
        slow,
        {
            test: what_is_missing(group, test, age_years)
            for test, group in zip(JUDGED, (blows, slows), strict=True)
            if group and all(map(_is_graded, group))
        },
        list(filter(None, [fall, *_disagreements(values, blows)])),
        bool(fall),
    )


def _disagreements(values: dict[str, Reported], blows: list[Measurement]) -> Iterator[str]:
    """Signs that the best FVC or VC is not all that the lungs hold."""
    if "fvc" not in values:
        return
    fvc = values["fvc"].value
    usable_l = max((blow.capacity_l for blow in blows if verdict_on(blow, "fvc") == "usable"), default=0.0)
    if over(usable_l - fvc, 0.15):
        yield Finding("faulty_blow_larger", usable_l=usable_l, fvc_l=fvc)
    if "fev1" in values and over(values["fev1"].value, fvc + 0.005):
        yield Finding("fev1_above_best_fvc")
    if "vc" in values and values["vc"].value < _LEAST_VC_OF_FVC * fvc:
        yield Finding("vc_below_fvc")


def _is_graded(trial: Measurement) -> bool:
    return bool(trial.quality and trial.quality.is_from_curve)


def _from_one_source(trials: list[Measurement]) -> list[Measurement]:
    spirometer = [trial for trial in trials if trial.source != "camera"]
    usable = any(trial.quality is None or set(trial.quality.verdicts.values()) != {"unusable"} for trial in spirometer)
    return spirometer if usable else [trial for trial in trials if trial.source == "camera"] or spirometer


def _fit_for(keys: list[str], trials: list[Measurement]) -> list[Measurement]:
    """The acceptable trials, or else the usable ones."""
    for allowed in (VERDICTS[:1], VERDICTS[:2]):
        fit = [
            trial
            for trial in trials
            if all(trial.measures.get(key) and verdict_on(trial, key) in allowed for key in keys)
        ]
        if fit:
            return fit
    return []


def _fvc_plus_fev1(blow: Measurement) -> float:
    return blow.capacity_l + (blow.measures["fev1"] or 0.0)


def _reported(trial: Measurement, key: str) -> Reported:
    return Reported(trial.measures[key] or 0.0, trial.intervals.get(key), trial)


def _moved(trial: Measurement, key: str, value: float) -> Reported:
    """A value drawn from several trials, with one trial's interval moved onto it."""
    shift = value - (trial.measures[key] or value)
    interval = [max(0.0, end + shift) for end in trial.intervals.get(key, [])]
    return Reported(
        value, [min(end, 1.0) for end in interval] if key == "fev1_fvc" and interval else interval or None, trial
    )
