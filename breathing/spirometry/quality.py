"""What can be wrong with a manoeuvre, and what that leaves of its values. Adapted from ATS/ERS 2019."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self, get_args

from breathing.findings import Finding
from breathing.spirometry.measures import Source, Test

Verdict = Literal["acceptable", "usable", "unusable"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
JUDGED: dict[Test, tuple[str, ...]] = {"fvc": ("fvc", "fev1"), "svc": ("vc",)}


_NOTHING: Mapping[str, Verdict] = {"fvc": "unusable", "fev1": "unusable", "vc": "unusable"}
_USABLE: Mapping[str, Verdict] = {"fvc": "usable", "fev1": "usable", "vc": "usable"}
_TOO_LOW: Mapping[str, Verdict] = {"fvc": "usable", "vc": "usable"}

# The best that each value can still be. One that is not named is unharmed.
FAULTS: dict[str, Mapping[str, Verdict]] = {
    "slow_start": _NOTHING,
    "cut_short": {"fvc": "usable", "fev1": "unusable"},
    "cough": {"fev1": "unusable"},
    "early_closure": _NOTHING,
    "late_closure": _TOO_LOW,
    "early_stop": _TOO_LOW,
    "early_breath": _USABLE,
    "extra_breath": _TOO_LOW,
    "not_full": _USABLE,
    "leak": _USABLE,
    "zero_flow": _NOTHING,
    "rejected": _NOTHING,
    "implausible": _NOTHING,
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
_OF_THE_DEVICE = ["unseen_leak", "unseen_blockage", "unseen_zero_flow"]
_NOT_ASSESSED = {"camera": ["unseen_cough", "unseen_closure", *_OF_THE_DEVICE], "spirometer": _OF_THE_DEVICE}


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
    is_from_curve: bool = True

    @classmethod
    def clean(cls, test: Test, source: Source) -> Self:
        unseen: list[str] = [Finding(code) for code in _NOT_ASSESSED.get(source, [])]
        if test == "svc":
            return cls(None, None, vc="acceptable", not_assessed=unseen)
        return cls("acceptable", "acceptable", not_assessed=unseen)

    @classmethod
    def unseen(cls, test: Test) -> Self:
        """For values with no curve. They can be found at fault, but earn no grade."""
        return replace(cls.clean(test, "typed"), not_assessed=[Finding("unseen_curve")], is_from_curve=False)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        return {key: verdict for key in ("fvc", "fev1", "vc") if (verdict := getattr(self, key))}

    @property
    def worst(self) -> Verdict:
        return _worst(self.verdicts.values())

    def reason_for(self, fault: str) -> str:
        return self.reasons[self.faults.index(fault)] if fault in self.faults else ""

    def with_fault(self, name: str, **values: object) -> Self:
        return self._with(name, Finding(name, **values))

    def with_observed(self, name: str) -> Self:
        return self._with(name, Finding(f"{name}_seen"))

    def _with(self, name: str, reason: Finding) -> Self:
        if name in self.faults:
            return self
        verdicts = {key: _worst([now, FAULTS[name].get(key, now)]) for key, now in self.verdicts.items()}
        return replace(self, reasons=[*self.reasons, reason], faults=[*self.faults, name], **verdicts)  # type: ignore[arg-type]

    def without_fault(self, name: str) -> Self:
        kept = {other: reason for other, reason in zip(self.faults, self.reasons, strict=True) if other != name}
        by_rule = [key for key in self.verdicts if key not in self.ruled]
        verdicts = {key: _worst(FAULTS[other].get(key, "acceptable") for other in kept) for key in by_rule}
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
    return Finding("not_assessed", names=", ".join(unseen)) if unseen else ""
