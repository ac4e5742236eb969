"""What can be wrong with a manoeuvre, and what that leaves of its values. Adapted from ATS/ERS 2019."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self, get_args

from breathing.spirometry.measures import Source, Test

Verdict = Literal["acceptable", "usable", "unusable"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
JUDGED: dict[Test, tuple[str, ...]] = {"fvc": ("fvc", "fev1"), "svc": ("vc",)}


class Fault(NamedTuple):
    what: str
    advice: str
    leaves: Mapping[str, Verdict]  # the best that each value can still be; one not named is unharmed


_NOTHING: Mapping[str, Verdict] = {"fvc": "unusable", "fev1": "unusable", "vc": "unusable"}
_USABLE: Mapping[str, Verdict] = {"fvc": "usable", "fev1": "usable", "vc": "usable"}
_THROAT_OPEN = "Say: “Keep your throat open, and keep pushing.”"
_ONE_BLOW = "Say: “One long blow, sitting still.”"

FAULTS = {
    "slow_start": Fault("The start was slow", "Say: “Blast it out at once.”", _NOTHING),
    "cut_short": Fault(
        "The trace stops within the first second", "Record the whole blow.", {"fvc": "usable", "fev1": "unusable"}
    ),
    "cough": Fault(
        "There was a cough in the first second", "Offer water and a rest, then repeat.", {"fev1": "unusable"}
    ),
    "early_closure": Fault("The flow stopped dead in the first second, as in glottic closure", _THROAT_OPEN, _NOTHING),
    "late_closure": Fault(
        "The flow stopped dead after the first second, as in glottic closure",
        _THROAT_OPEN,
        {"fvc": "usable", "vc": "usable"},
    ),
    "early_stop": Fault(
        "The blow ended before the lungs were empty, so the volume may be too low",
        "Say: “Keep going until I say stop.”",
        {"fvc": "usable", "vc": "usable"},
    ),
    "early_breath": Fault("There was an extra breath or a movement in the first second", _ONE_BLOW, _USABLE),
    "extra_breath": Fault(
        "There was an extra breath or a movement during the blow", _ONE_BLOW, {"fvc": "usable", "vc": "usable"}
    ),
    "not_full": Fault(
        "The breath in afterwards was larger than the blow", "Say: “Fill your lungs completely first.”", _USABLE
    ),
    "leak": Fault("Air leaked, or the mouthpiece was blocked", "Say: “Lips sealed, tongue under the tube.”", _USABLE),
    "zero_flow": Fault("The spirometer's zero was wrong", "Zero it in still air, then repeat.", _NOTHING),
    "rejected": Fault(
        "The spirometer's file marks this trial as not accepted", "Overrule it if that was a slip.", _NOTHING
    ),
    "implausible": Fault("The values are implausible", "Check the spirometer's calibration, then repeat.", _NOTHING),
}
# Those that a curve may hide, so that the operator has to flag them.
OBSERVABLE = {
    "cough": "Cough in the first second",
    "early_closure": "Glottic closure in the first second",
    "late_closure": "Glottic closure later",
    "early_stop": "Stopped early",
    "extra_breath": "Extra breath",
    "leak": "Leak or blocked mouthpiece",
    "zero_flow": "Faulty zero-flow setting",
}
_THE_CURVE = "the curve"
_NOT_ASSESSED = {
    "camera": ["cough", "glottic closure", "leak", "blocked mouthpiece", "zero flow"],
    "spirometer": ["leak", "blocked mouthpiece", "zero flow"],
}


@dataclass(frozen=True)
class Quality:
    """A forced blow has verdicts on FVC and FEV1, and a slow one on VC."""

    fvc: Verdict | None
    fev1: Verdict | None
    reasons: list[str] = field(default_factory=list)  # one for each fault, with its advice
    vc: Verdict | None = None
    faults: list[str] = field(default_factory=list)
    not_assessed: list[str] = field(default_factory=list)
    overruled: str = ""  # the operator's reason, where some verdicts are theirs
    ruled: list[str] = field(default_factory=list)  # the values whose verdicts those are

    @classmethod
    def clean(cls, test: Test, source: Source) -> Self:
        unseen = list(_NOT_ASSESSED.get(source, []))
        if test == "svc":
            return cls(None, None, vc="acceptable", not_assessed=unseen)
        return cls("acceptable", "acceptable", not_assessed=unseen)

    @classmethod
    def unseen(cls, test: Test) -> Self:
        """For values with no curve. They can be found at fault, but earn no grade."""
        return replace(cls.clean(test, "typed"), not_assessed=[_THE_CURVE])

    @property
    def is_from_curve(self) -> bool:
        return _THE_CURVE not in self.not_assessed

    @property
    def verdicts(self) -> dict[str, Verdict]:
        return {key: verdict for key in ("fvc", "fev1", "vc") if (verdict := getattr(self, key))}

    @property
    def worst(self) -> Verdict:
        return _worst(self.verdicts.values())

    def reason_for(self, fault: str) -> str:
        return self.reasons[self.faults.index(fault)] if fault in self.faults else ""

    def with_fault(self, name: str, detail: str = "") -> Self:
        if name in self.faults:
            return self
        fault = FAULTS[name]
        reason = f"{fault.what}{f' ({detail})' if detail else ''}. {fault.advice}"
        verdicts = {key: _worst([now, fault.leaves.get(key, now)]) for key, now in self.verdicts.items()}
        return replace(self, reasons=[*self.reasons, reason], faults=[*self.faults, name], **verdicts)  # type: ignore[arg-type]

    def without_fault(self, name: str) -> Self:
        kept = {other: reason for other, reason in zip(self.faults, self.reasons, strict=True) if other != name}
        by_rule = [key for key in self.verdicts if key not in self.ruled]
        verdicts = {key: _worst(FAULTS[other].leaves.get(key, "acceptable") for other in kept) for key in by_rule}
        return replace(self, reasons=list(kept.values()), faults=list(kept), **verdicts)  # type: ignore[arg-type]

    def with_verdicts(self, verdicts: Mapping[str, Verdict], why: str) -> Self:
        """The faults stay on record."""
        chosen = {key: verdict for key, verdict in verdicts.items() if key in self.verdicts}
        return replace(self, overruled=why, ruled=list(chosen), **chosen) if chosen else self  # type: ignore[arg-type]


def _worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=VERDICTS.index, default="acceptable")


def over(value_l: float, limit_l: float) -> bool:
    """Limits are met or missed in whole millilitres."""
    return round(1000 * value_l) > round(1000 * limit_l)


def not_assessed_words(qualities: Iterable[Quality | None]) -> str:
    unseen = dict.fromkeys(name for quality in qualities if quality for name in quality.not_assessed)
    return f"Not assessed: {', '.join(unseen)}." if unseen else ""
