"""How well a set of trials agrees, and what the operator should do next. Adapted from ATS/ERS 2019."""

from collections.abc import Sequence
from dataclasses import replace

from breathing.findings import Finding, together
from breathing.spirometry.measurement import Measurement
from breathing.spirometry.measures import MEASURES, Test
from breathing.spirometry.quality import JUDGED, Verdict, over

WANTED, MOST_TRIALS = 3, 8
_SAFE_SHARE = 0.8
_NEEDED = {
    "fvc": ("one_more_blow", "two_more_blows", "three_blows"),
    "svc": ("one_more_slow_breath", "two_more_slow_breaths", "three_slow_breaths"),
}

Judged = Sequence[tuple[float | None, Verdict]]


def is_child(age_years: float | None) -> bool:
    return age_years is not None and age_years < 18


def _is_young(age_years: float | None) -> bool:
    return age_years is not None and age_years <= 6


def _gap_limits_l(largest_l: float, age_years: float | None) -> list[float]:
    """The largest gaps for grades A and B, C, and D."""
    if _is_young(age_years):
        return [max(limit_l, 0.1 * largest_l) for limit_l in (0.1, 0.15, 0.2)]
    return [0.15, 0.2, 0.25]


def verdict_on(trial: Measurement, key: str) -> Verdict:
    """Values with no curve were accepted by whoever gave them."""
    return trial.quality.verdicts[key] if trial.quality else "acceptable"


def judged_together(trials: Sequence[Measurement], age_years: float | None = None) -> list[Measurement]:
    """A blow with no plateau has still reached its end if it matches or beats the largest earlier FVC.

    The first has no earlier one, so any later one will do. Give the trials in the order they were done. The
    camera's are compared apart from the spirometer's.
    """
    judged = list(trials)
    for by_camera in (False, True):
        blows = [i for i, t in enumerate(trials) if t.test == "fvc" and (t.source == "camera") == by_camera]
        sound = {i: trials[i].capacity_l for i in blows if verdict_on(trials[i], "fvc") != "unusable"}
        for index in blows:
            earlier = [fvc for i, fvc in sound.items() if i < index]
            later = [fvc for i, fvc in sound.items() if i > index]
            other_l, trial = max(earlier) if earlier else min(later, default=None), trials[index]
            repeats = other_l and not over(other_l - trial.capacity_l, _gap_limits_l(other_l, age_years)[0])
            if repeats and trial.quality and "early_stop" in trial.quality.faults:
                judged[index] = replace(trial, quality=trial.quality.without_fault("early_stop"))
    return judged


def unsafe_fall(blows: Sequence[Measurement]) -> str:
    """Repeated blows can narrow the airways. Testing stops when an acceptable FEV1 is under 80% of the first."""
    fev1s = [(fev1, verdict_on(blow, "fev1")) for blow in blows if (fev1 := blow.measures["fev1"])]
    first_l = next((fev1 for fev1, verdict in fev1s if verdict != "unusable"), 0.0)
    least_l = min(_acceptable(fev1s), default=first_l)
    if not over(_SAFE_SHARE * first_l, least_l):
        return ""
    return Finding("unsafe_fall", first_l=first_l, least_l=least_l, share=_SAFE_SHARE)


def values_judged(trials: Sequence[Measurement], key: str) -> Judged:
    return [(t.measures[key], t.quality.verdicts[key]) for t in trials if t.quality and t.quality.is_from_curve]


def _acceptable(values: Judged) -> list[float]:
    return sorted((value for value, verdict in values if value and verdict == "acceptable"), reverse=True)


def grade(values: Judged, age_years: float | None = None) -> str:
    acceptable = _acceptable(values)
    if not acceptable:
        return "U" if any(verdict == "usable" for _, verdict in values) else "F"
    if len(acceptable) > 1:
        letters = ("A" if len(acceptable) >= WANTED else "B", "C", "D")
        for letter, limit_l in zip(letters, _gap_limits_l(acceptable[0], age_years), strict=True):
            if not over(acceptable[0] - acceptable[1], limit_l):
                return letter
    return "E"


def is_poor(grade: str) -> bool:
    """Below C. A spirometer's own grade may add a digit, as in D1."""
    return grade.rstrip("0123456789") in ("D", "E", "F", "U")


def _disagreement(key: str, acceptable: list[float], age_years: float | None) -> str:
    if len(acceptable) < 2:
        return ""
    if key == "vc":
        limit_l = min(0.1 if _is_young(age_years) else 0.15, 0.1 * acceptable[0])
    else:
        limit_l = _gap_limits_l(acceptable[0], age_years)[0]
    if not over(gap_l := acceptable[0] - acceptable[1], limit_l):
        return ""
    return Finding("not_repeatable", measure=MEASURES[key].label, gap_l=gap_l, limit_l=limit_l)


def what_is_missing(trials: Sequence[Measurement], test: Test, age_years: float | None = None) -> str:
    """Advice for the operator. It is empty once three acceptable trials include two that agree."""
    acceptable = {key: _acceptable(values_judged(trials, key)) for key in JUDGED[test]}
    gaps = [gap for key, values in acceptable.items() if (gap := _disagreement(key, values, age_years))]
    more = max(WANTED - min(map(len, acceptable.values())), int(bool(gaps)))
    if more <= 0:
        return ""
    if len(trials) >= MOST_TRIALS and not is_child(age_years):
        return together(Finding("enough_trials", count=len(trials)), *gaps)
    return together(Finding(_NEEDED[test][more - 1]), *gaps)
