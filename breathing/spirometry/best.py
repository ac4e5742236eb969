"""The values that a set of trials reports. Adapted from ATS/ERS 2019."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from breathing.spirometry.grading import grade, judged_together, values_judged, what_is_missing
from breathing.spirometry.measurement import Measurement
from breathing.spirometry.measures import MEASURES
from breathing.spirometry.quality import JUDGED, VERDICTS, over

_LEAST_VC_OF_FVC = 0.85
_CHOSEN_APART = ("fvc", "fev1", "fev1_fvc", "vc")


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


def best_of(trials: Sequence[Measurement], age_years: float | None = None) -> Best:
    """Give the trials in the order they were done. A spirometer's values win, and never mix with the camera's."""
    trials = judged_together(trials, age_years)
    blows, slows = (_from_one_source([trial for trial in trials if trial.test == test]) for test in JUDGED)
    values = {}
    for key, candidates in (("fvc", blows), ("fev1", blows), ("vc", slows)):
        if fit := _fit_for([key], candidates):
            values[key] = _reported(max(fit, key=lambda trial: trial.measures[key] or 0.0), key)
    cautions = []
    if larger := _larger_though_stopped_early(values.get("fvc"), blows):
        cautions.append(
            f"A blow that stopped early reached an FVC of {larger.capacity_l:.2f} L, well above the best acceptable "
            f"one ({values['fvc'].value:.2f} L)."
        )
        if larger.source != "camera":  # stopping early cannot add volume, but a movement can
            cautions[-1] += " The larger is reported."
            values["fvc"] = _reported(larger, "fvc")
    if "fvc" in values and "vc" in values and values["vc"].value < _LEAST_VC_OF_FVC * values["fvc"].value:
        cautions.append("Slow VC is well below FVC, so the slow breath was probably not a full one. Repeat it.")
    if "fvc" in values and "fev1" in values:
        # The best FEV1's own blow held at least that much, whatever the best acceptable FVC.
        fev1, fvc = values["fev1"], values["fvc"].value
        ratio = fev1.value / (fvc if fvc >= fev1.value else fev1.trial.capacity_l)
        values["fev1_fvc"] = _moved(fev1.trial, "fev1_fvc", min(1.0, ratio))
    blow = max(_fit_for(["fvc", "fev1"], blows) or _fit_for(["fvc"], blows), key=_fvc_plus_fev1, default=None)
    if larger and values["fvc"].trial is larger:
        blow = larger
    slow = values["vc"].trial if "vc" in values else None
    for trial in filter(None, (blow, slow)):
        if not trial.quality or trial.quality.worst != "unusable":  # a cough spoils the flows too
            rest = [key for key, value in trial.measures.items() if value is not None and key not in _CHOSEN_APART]
            values |= {key: _reported(trial, key) for key in rest}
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
        cautions,
    )


def _larger_though_stopped_early(best: Reported | None, blows: list[Measurement]) -> Measurement | None:
    stopped = [b for b in blows if b.quality and b.quality.faults == ["early_stop"] and not b.quality.overruled]
    largest = max(stopped, key=lambda blow: blow.capacity_l, default=None)
    return largest if best and largest and over(largest.capacity_l - best.value, 0.15) else None


def _is_graded(trial: Measurement) -> bool:
    return bool(trial.quality and trial.quality.is_from_curve)


def _from_one_source(trials: list[Measurement]) -> list[Measurement]:
    spirometer = [trial for trial in trials if trial.source != "camera"]
    usable = any(trial.quality is None or set(trial.quality.verdicts.values()) != {"unusable"} for trial in spirometer)
    return spirometer if usable else [trial for trial in trials if trial.source == "camera"] or spirometer


def _fit_for(keys: list[str], trials: list[Measurement]) -> list[Measurement]:
    """The acceptable trials, or else the usable ones. Values with no curve were accepted by whoever gave them."""
    for allowed in (VERDICTS[:1], VERDICTS[:2]):
        fit = [
            trial
            for trial in trials
            if all(trial.measures[key] and getattr(trial.quality, key, "acceptable") in allowed for key in keys)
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
