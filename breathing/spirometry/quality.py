"""Whether a blow can be used, and a set of blows' grade. Adapted from ATS/ERS 2019."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from breathing.spirometry.forced import Blow
from breathing.spirometry.measures import Measures

Verdict = Literal["acceptable", "usable", "unusable"]
NOT_ASSESSED = "Cough, glottic closure and leak are not assessed."
_ENDED_EARLY = "The blow ended before the lungs were empty, so FVC may be too low. Say: “Keep going until I say stop.”"


@dataclass(frozen=True)
class Quality:
    fvc: Verdict
    fev1: Verdict
    reasons: list[str] = field(default_factory=list)


def _over(value_l: float, limit_l: float) -> bool:
    return round(1000 * value_l) > round(1000 * limit_l)


def judge_blow(blow: Blow) -> Quality:
    fvc, bev, fet = (blow.measures[key] or 0.0 for key in ("fvc", "bev", "fet"))
    limit_l = max(0.1, 0.05 * fvc)
    faults: list[tuple[Verdict, Verdict, str]] = []
    if _over(bev, limit_l):
        reason = f"The start was slow (BEV {bev:.2f} L, limit {limit_l:.2f} L). Say: “Blast it out at once.”"
        faults.append(("unusable", "unusable", reason))
    if blow.measures["fev1"] is None:
        faults.append(("usable", "unusable", "The trace stops within the first second. Record the whole blow."))
    if not blow.plateau and fet < 15:
        faults.append(("usable", "acceptable", _ENDED_EARLY))
    if _over(blow.taken_back_l, limit_l):
        reason = "There was an extra breath or a movement during the blow. Say: “One long blow, sitting still.”"
        faults.append(("usable", "usable", reason))
    if _over(blow.breath_in_after_l - fvc, limit_l):
        reason = "The breath in afterwards was larger than the blow. Say: “Fill your lungs completely first.”"
        faults.append(("usable", "usable", reason))
    order: list[Verdict] = ["acceptable", "usable", "unusable"]
    return Quality(
        max((fault[0] for fault in faults), key=order.index, default="acceptable"),
        max((fault[1] for fault in faults), key=order.index, default="acceptable"),
        [fault[2] for fault in faults],
    )


def _gap_limits_l(largest_l: float, age_years: float | None) -> list[float]:
    """The largest gaps for grades A and B, C, and D."""
    if age_years is not None and age_years <= 6:
        return [max(limit_l, 0.1 * largest_l) for limit_l in (0.1, 0.15, 0.2)]
    return [0.15, 0.2, 0.25]


def in_session(blows: Sequence[tuple[Measures, Quality]], age_years: float | None = None) -> list[Quality]:
    """A blow with no plateau has still reached its end if it matches or beats the largest earlier FVC."""
    judged, largest_l = [], None
    for measures, quality in blows:
        fvc = measures["fvc"] or 0.0
        repeats = largest_l is not None and not _over(largest_l - fvc, _gap_limits_l(largest_l, age_years)[0])
        judged.append(
            replace(quality, fvc="acceptable", reasons=[]) if repeats and quality.reasons == [_ENDED_EARLY] else quality
        )
        if quality.fvc != "unusable":
            largest_l = max(fvc, largest_l or 0.0)
    return judged


def grade(values: Sequence[tuple[float | None, Verdict]], age_years: float | None = None) -> str:
    acceptable = sorted((value for value, verdict in values if value and verdict == "acceptable"), reverse=True)
    if not acceptable:
        return "U" if any(verdict == "usable" for _, verdict in values) else "F"
    if len(acceptable) > 1:
        letters = ("A" if len(acceptable) > 2 else "B", "C", "D")
        for letter, limit_l in zip(letters, _gap_limits_l(acceptable[0], age_years), strict=True):
            if not _over(acceptable[0] - acceptable[1], limit_l):
                return letter
    return "E"
