"""Learn a calibration from pairs, and test it by leaving each out in turn."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from breathing.calibration.calibration import Calibration
from breathing.calibration.measuring import estimate
from breathing.calibration.methods import METHODS, check_method
from breathing.calibration.pairing import Pair, with_outliers_marked
from breathing.calibration.posture import posture_of
from breathing.errors import Refusal
from breathing.spirometry import Measurement
from breathing.spirometry.measures import MEASURES

_DECIDING = ("fvc", "fev1", "vc")
_USUAL = "patches"
_LARGE_ERROR_L, _REFUSED_ERROR_L, _CLEAR_GAIN_L = 0.3, 1.0, 0.08


@dataclass(frozen=True)
class PairReview:
    pair: Pair
    used: bool
    factors: dict[str, str] = field(default_factory=dict)
    held_out: Measurement | None = None  # the camera's answer from the other pairs alone


@dataclass(frozen=True)
class Learned:
    calibration: Calibration | None  # None when no pair can be used
    reviews: list[PairReview]
    warnings: list[str]


def calibrate(
    pairs: Sequence[Pair], method: str = "auto", leave_out: Collection[str] = (), keep: Collection[str] = ()
) -> Learned:
    """Learn from the pairs that match. `leave_out` and `keep` overrule that, by label."""
    check_method(method)
    offered = {pair.label: pair for pair in with_outliers_marked([p for p in pairs if p.label not in leave_out])}
    used = [pair for pair in offered.values() if not pair.mismatch or pair.label in keep]
    pairs = [offered.get(pair.label, pair) for pair in pairs]
    warnings = [
        f"{pair.label} {'may not match' if pair.label in keep else 'does not match, and was left out'}. {pair.mismatch}"
        for pair in offered.values()
        if pair.mismatch
    ]
    warnings += [f"{pair.label}: {doubt}" for pair in used for doubt in pair.doubts + pair.effort.warnings]
    if not used:
        return Learned(None, [PairReview(pair, False) for pair in pairs], warnings)

    held_out = {name: _held_out(name, used, used) for name in METHODS if method in ("auto", name)}
    method = _choice(used, held_out) if method == "auto" else method
    try:
        model = METHODS[method].learn(used)
    except Refusal as refusal:
        return Learned(None, [PairReview(pair, False) for pair in pairs], [*warnings, str(refusal)])
    calibration = Calibration(
        method,
        model,
        _residuals(used, held_out[method]),
        [posture_of(pair.effort) for pair in used],
        fmean(1 / pair.mm_per_litre for pair in used),
        any(pair.effort.traces.simulated for pair in used),
    )
    used_labels = {pair.label for pair in used}
    answers = held_out[method] | _held_out(method, used, [pair for pair in pairs if pair.label not in used_labels])
    reviews = [PairReview(p, p.label in used_labels, METHODS[method].factors(p), answers.get(p.label)) for p in pairs]
    return Learned(calibration, reviews, warnings + _advice(calibration))


def _held_out(method: str, used: Sequence[Pair], tested: Sequence[Pair]) -> dict[str, Measurement]:
    answers = {}
    for pair in tested:
        if others := [other for other in used if other.label != pair.label]:
            try:
                answers[pair.label] = estimate(method, METHODS[method].learn(others), pair.effort)
            except Refusal:
                continue  # a wildly wrong pair, which is reported as a mismatch or a doubt
    return answers


def _residuals(pairs: Sequence[Pair], answers: dict[str, Measurement]) -> dict[str, list[float]]:
    tests = {pair.effort.test for pair in pairs}
    residuals: dict[str, list[float]] = {key: [] for key, measure in MEASURES.items() if measure.test in tests}
    for pair in pairs:
        for key, camera in answers[pair.label].measures.items() if pair.label in answers else ():
            if camera is not None and (spirometer := pair.reference.measures[key]) is not None:
                residuals[key].append(camera - spirometer)
    return residuals


def _choice(pairs: Sequence[Pair], held_out: dict[str, dict[str, Measurement]]) -> str:
    """The method with the least leave-one-out error, if it is clearly better than `patches`.

    A few pairs from one sitting flatter the others, which fail as soon as the patient leans differently.
    """

    def error_l(name: str) -> float:
        residuals = _residuals(pairs, held_out[name])
        errors = [abs(error) for key in _DECIDING for error in residuals.get(key, [])]
        return fmean(errors + [_REFUSED_ERROR_L] * (len(pairs) - len(held_out[name])))

    best = min(held_out, key=error_l)
    clearly = len(pairs) >= 3 and error_l(best) < min(error_l(_USUAL) / 2, error_l(_USUAL) - _CLEAR_GAIN_L)
    return best if clearly else _USUAL


def _advice(calibration: Calibration) -> list[str]:
    if len(calibration.postures) == 1:
        return ["With one pair, the error cannot be estimated. Add two more paired trials."]
    return [
        f"The camera's {MEASURES[key].label} is off by {error:.2f} L on average. "
        "Leave out any pair in which the patient moved, and add another."
        for key in _DECIDING
        if (error := calibration.errors.get(key) or 0.0) > _LARGE_ERROR_L
    ]
