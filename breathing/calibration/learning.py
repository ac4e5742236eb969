"""Learn a calibration from pairs, and test it by leaving each out in turn."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import fmean

from breathing.calibration.calibration import Calibration
from breathing.calibration.measuring import estimate
from breathing.calibration.methods import METHODS, check_method
from breathing.calibration.pairing import Pair, with_outliers_marked, with_repeats_marked
from breathing.calibration.posture import posture_of
from breathing.errors import Refusal
from breathing.findings import Finding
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
    pairs: Sequence[Pair],
    method: str = "auto",
    leave_out: Collection[int] = (),
    keep: Collection[int] = (),
    with_fallback: bool = True,
) -> Learned:
    """Learn from the pairs that match. `leave_out` and `keep` overrule that, by place in `pairs`.

    A calibration for two cameras also learns from the front alone, for the day that the back camera fails.
    """
    check_method(method)
    offered = {place: pair for place, pair in enumerate(pairs) if place not in leave_out}
    offered = dict(zip(offered, with_outliers_marked(with_repeats_marked(list(offered.values()))), strict=True))
    used = [pair for place, pair in offered.items() if not pair.mismatch or place in keep]
    pairs = [offered.get(place, pair) for place, pair in enumerate(pairs)]
    warnings: list[str] = [
        Finding("pair_kept" if pair in used else "pair_left_out", pair=pair.label, cause=pair.mismatch)
        for pair in offered.values()
        if pair.mismatch
    ]
    warnings += [
        Finding("about", subject=pair.label, finding=doubt)
        for pair in used
        for doubt in pair.doubts + pair.effort.warnings
    ]
    if not used:
        return Learned(None, [PairReview(pair, False) for pair in pairs], warnings)
    try:
        calibration, reviews = _learn(method, _cameras_for(method, used), pairs, used)
    except Refusal as refusal:
        return Learned(None, [PairReview(pair, False) for pair in pairs], [*warnings, str(refusal)])
    if calibration.cameras == 2 and with_fallback:
        with suppress(Refusal):  # a trial with no back is then refused instead
            fallback, _ = _learn(method if method == _USUAL else "auto", 1, [], used)
            calibration = replace(calibration, fallback=fallback)
    return Learned(calibration, reviews, warnings + _advice(calibration))


def _cameras_for(method: str, used: Sequence[Pair]) -> int:
    """Both, where the method can use them, unless that would leave one pair of several."""
    able = METHODS[_USUAL if method == "auto" else method].trust
    with_back = sum(pair.effort.cameras == 2 for pair in used)
    return max(able) if with_back >= min(2, len(used)) else min(able)


def _learn(
    method: str, cameras: int, reviewed: Sequence[Pair], matching: Sequence[Pair]
) -> tuple[Calibration, list[PairReview]]:
    used = [seen for pair in matching if (seen := pair.with_cameras(cameras))]
    if not used:
        raise Refusal(Finding("method_needs_back_camera", method=method) if cameras == 2 else Finding("moved_too_much"))
    names = [name for name, one in METHODS.items() if method in ("auto", name) and cameras in one.trust]
    held_out = {name: _held_out(name, used, used) for name in names}
    method = _choice(used, held_out) if method == "auto" else method
    calibration = Calibration(
        method,
        METHODS[method].learn(used),
        _residuals(used, held_out[method]),
        [posture_of(pair.effort) for pair in used],
        fmean(1 / pair.mm_per_litre for pair in used),
        any(pair.effort.traces.simulated for pair in used),
        cameras=cameras,
    )
    reviews = []
    for pair in reviewed:
        if seen := pair.with_cameras(cameras):
            answers = held_out[method] if seen in used else _held_out(method, used, [seen])
            review = PairReview(seen, seen in used, METHODS[method].factors(seen), answers.get(seen))
        else:
            review = PairReview(pair, pair in matching and cameras == 2)  # for the fallback
        reviews.append(review)
    return calibration, reviews


def _held_out(method: str, used: Sequence[Pair], tested: Sequence[Pair]) -> dict[Pair, Measurement]:
    answers = {}
    for pair in tested:
        if others := [other for other in used if other is not pair]:
            try:
                answers[pair] = estimate(method, METHODS[method].learn(others), pair.effort)
            except Refusal:
                continue  # a wildly wrong pair, which is reported as a mismatch or a doubt
    return answers


def _residuals(pairs: Sequence[Pair], answers: dict[Pair, Measurement]) -> dict[str, list[float]]:
    tests = {pair.effort.test for pair in pairs}
    residuals: dict[str, list[float]] = {key: [] for key, measure in MEASURES.items() if measure.test in tests}
    for pair in pairs:
        for key, camera in answers[pair].measures.items() if pair in answers else ():
            if camera is not None and (spirometer := pair.reference.measures[key]) is not None:
                residuals[key].append(camera - spirometer)
    return residuals


def _choice(pairs: Sequence[Pair], held_out: dict[str, dict[Pair, Measurement]]) -> str:
    """The method with the least leave-one-out error, if it is clearly better than `patches`.

    A few pairs from one sitting flatter the others, which fail as soon as the patient leans differently.
    """

    def error_l(name: str) -> float:
        residuals = _residuals(pairs, held_out[name])
        errors = [abs(error) for key in _DECIDING for error in residuals.get(key, [])]
        return fmean(errors + [_REFUSED_ERROR_L] * (len(pairs) - len(held_out[name])))

    best = min(held_out, key=error_l)
    luck_l = _CLEAR_GAIN_L + 2 * fmean(pair.effort.noise_mm / pair.mm_per_litre for pair in pairs)
    clearly = len(pairs) >= 3 and error_l(best) < min(error_l(_USUAL) / 2, error_l(_USUAL) - luck_l)
    return best if clearly else _USUAL


def _advice(calibration: Calibration) -> list[str]:
    if len(calibration.postures) == 1:
        return [Finding("one_pair")]
    return [
        Finding("large_error", measure=MEASURES[key].label, error_l=error)
        for key in _DECIDING
        if (error := calibration.errors.get(key) or 0.0) > _LARGE_ERROR_L
    ]
