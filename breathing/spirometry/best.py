"""The values that a set of trials reports. Adapted from ATS/ERS 2019."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

from breathing.spirometry.measurement import Measurement
from breathing.spirometry.measures import MEASURES
from breathing.spirometry.quality import grade, in_session


@dataclass(frozen=True)
class Reported:
    value: float
    interval: list[float] | None
    trial: Measurement

    @property
    def from_camera(self) -> bool:
        return self.trial.source == "camera"


@dataclass(frozen=True)
class Best:
    values: dict[str, Reported] = field(default_factory=dict)
    grades: dict[str, str] = field(default_factory=dict)  # empty when no blow has a curve to judge
    blow: Measurement | None = None  # the one to draw
    slow: Measurement | None = None


def judged_together(trials: Sequence[Measurement], age_years: float | None = None) -> list[Measurement]:
    """The trials, in the order they were done, with each blow's quality seen in the light of those before."""
    qualities = iter(in_session([(trial.measures, trial.quality) for trial in trials if trial.quality], age_years))
    return [replace(trial, quality=next(qualities)) if trial.quality else trial for trial in trials]


def best_of(trials: Sequence[Measurement], age_years: float | None = None) -> Best:
    """A spirometer's values win over the camera's, and one set never mixes the two."""
    blows = judged_together(_from_one_source([trial for trial in trials if trial.test == "fvc"]), age_years)
    slows = _from_one_source([trial for trial in trials if trial.test == "svc"])
    values, grades = {}, {}
    for key in ("fvc", "fev1"):
        if candidates := _fit_for(key, blows):
            values[key] = _reported(max(candidates, key=lambda trial: trial.measures[key] or 0.0), key)
        if judged := [(trial.measures[key], getattr(trial.quality, key)) for trial in blows if trial.quality]:
            grades[key] = grade(judged, age_years)
    if len(values) == 2:
        values["fev1_fvc"] = _moved(
            values["fev1"].trial, "fev1_fvc", min(1, values["fev1"].value / values["fvc"].value)
        )
    blow = max(_fit_for("fvc", blows), key=_fvc_plus_fev1, default=None)
    slow = max(slows, key=lambda trial: trial.capacity_l, default=None)
    for trial in filter(None, (blow, slow)):
        rest = [
            key for key, value in trial.measures.items() if value is not None and key not in ("fvc", "fev1", "fev1_fvc")
        ]
        values |= {key: _reported(trial, key) for key in rest}
    if with_ic := [trial for trial in slows if trial.measures["ic"]]:
        values["ic"] = _moved(with_ic[0], "ic", fmean(trial.measures["ic"] or 0.0 for trial in with_ic))
    return Best({key: values[key] for key in MEASURES if key in values}, grades, blow, slow)


def _from_one_source(trials: list[Measurement]) -> list[Measurement]:
    spirometer = [trial for trial in trials if trial.source != "camera"]
    usable = any(trial.quality is None or trial.quality.fvc != "unusable" for trial in spirometer)
    return spirometer if usable else [trial for trial in trials if trial.source == "camera"] or spirometer


def _fit_for(key: str, blows: list[Measurement]) -> list[Measurement]:
    """The acceptable blows, or else the usable ones. Typed-in values were accepted by whoever typed them."""
    for verdict in ("acceptable", "usable"):
        fit = [b for b in blows if b.measures[key] and getattr(b.quality, key, "acceptable") == verdict]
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
