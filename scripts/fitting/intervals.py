"""Fit the intervals, the margins of grading and the preview's forecast to the errors that are left."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from breathing.calibration import Calibration, calibrate
from breathing.calibration.intervals import Doubts, standard_error
from breathing.calibration.measuring import doubts_of, estimate
from breathing.calibration.methods import METHODS
from breathing.errors import Refusal
from breathing.fitted import FITTED
from breathing.simulation.conditions import plans
from breathing.spirometry import Measurement, measure_curve
from breathing.traces.builder import TraceBuilder
from scripts.fitting.curves import search
from scripts.fitting.prior import fit_prior
from scripts.fitting.visits import Visit

_FOLDS = 4
_MARGIN = 1.1  # real people will err more
# Each measure's error for a litre of doubt. Few conditions test these, so they are judged and not fitted.
_PER_LITRE = {
    "fvc": 1.0, "fev1": 0.9, "fev1_fvc": 0.13, "pef": 4.0, "fef25": 3.5, "fef50": 2.5, "fef75": 1.0, "fef25_75": 1.3,
    "bev": 0.15, "fet": 1.0, "fev075": 0.9, "fev6": 1.0, "fivc": 1.0, "vc": 1.0, "ic": 1.0, "tv": 0.27, "erv": 0.6,
}  # fmt: skip
_DOUBTS = {"lean": 0.01, "gap": 0.04, "novelty": 0.01}  # where the fit starts
_VOLUMES = ("fvc", "fev1", "vc")


class Answer(NamedTuple):
    visit: Visit
    truth: Measurement
    calibration: Calibration
    camera: Measurement
    unit_doubts: dict[str, Doubts]  # with one of the sizes in FITTED["doubts"] at 1, and the others at 0

    @property
    def doubts(self) -> Doubts:
        scaled = [(FITTED["doubts"][name], one) for name, one in self.unit_doubts.items()]
        return scaled[0][1]._replace(
            movement_l=math.hypot(*(size * one.movement_l for size, one in scaled)),
            pattern_l=math.hypot(*(size * one.pattern_l for size, one in scaled)),
        )


def answers_of(visits: Sequence[Visit]) -> Iterator[Answer]:
    learned = {id(one.pairs): one.pairs for one in visits}
    calibrations = {key: calibrate(pairs, "patches", with_fallback=False).calibration for key, pairs in learned.items()}
    for visit in visits:
        for check in visit.checks if (calibration := calibrations[id(visit.pairs)]) else ():
            with suppress(Refusal):
                volume, units = METHODS["patches"].volume_curve(calibration.model, check.effort), {}
                for name in _DOUBTS:
                    FITTED["doubts"] = {other: float(other == name) for other in _DOUBTS}
                    units[name] = doubts_of(check.effort, calibration, volume)
                camera = estimate("patches", calibration.model, check.effort)
                yield Answer(visit, check.reference, calibration, camera, units)


def cross_validated_answers(visits: Sequence[Visit]) -> list[Answer]:
    """Each from a prior that was fitted on other people, since it flatters those that it has seen."""
    answers, fitted = [], deepcopy(FITTED)
    for fold in range(_FOLDS):
        fit_prior([one for one in visits if one.seed % _FOLDS != fold])
        answers += answers_of([one for one in visits if one.seed % _FOLDS == fold])
    FITTED.update(fitted)
    return answers


def _surprise(answers: Sequence[Answer], key: str, sizes: Sequence[float]) -> float:
    """The negative log likelihood of this measure's errors, if they are normal."""
    total = 0.0
    for one in answers:
        value, true = one.camera.measures.get(key), one.truth.measures.get(key)
        if value is not None and true is not None:
            error = standard_error(key, value, one.calibration, one.doubts, list(sizes))
            total += one.visit.weight * (math.log(error) + ((value - true) / error) ** 2 / 2)
    return total


def fit_doubts(visits: Sequence[Visit]) -> None:
    answers = cross_validated_answers(visits)

    def volumes_surprise(logs: np.ndarray) -> float:
        FITTED["doubts"] = dict(zip(_DOUBTS, np.exp(logs[3:]).tolist(), strict=True))
        fixed, share, noise = np.exp(logs[:3])
        return sum(_surprise(answers, key, (fixed, share, _PER_LITRE[key], noise)) for key in _VOLUMES)

    start = np.log([0.02, 0.015, 0.6, *_DOUBTS.values()])
    volumes_surprise(minimize(lambda logs: volumes_surprise(logs) + np.sum((logs - start) ** 2), start, tol=1e-2).x)
    for key, per_litre in _PER_LITRE.items():
        scale = fmean(value for one in answers if (value := one.truth.measures.get(key)) is not None)
        start = np.log([0.01 * scale, 0.015, 0.6 * per_litre])

        def surprise(logs: np.ndarray, key: str = key, start: np.ndarray = start) -> float:
            fixed, share, noise = np.exp(logs)
            return _surprise(answers, key, (fixed, share, _PER_LITRE[key], noise)) + 2 * np.sum((logs - start) ** 2)

        fixed, share, noise = np.exp(minimize(surprise, start, tol=1e-2).x).tolist()
        FITTED["intervals"][key] = [_MARGIN * size for size in (fixed, share, per_litre, noise)]
    search([("grading", name) for name in FITTED["grading"]], lambda: _disagreement(answers), 1.4)
    _fit_view(answers)


def _disagreement(answers: Sequence[Answer]) -> float:
    """The share of good blows that are faulted, plus that of bad blows that are misjudged."""
    wrong: dict[bool, list[bool]] = {True: [], False: []}
    for one in answers:
        if one.camera.test == "fvc" and one.visit.condition != "stereo-1.5m":
            graded = measure_curve(one.camera.curve, "fvc", None, "camera", one.doubts.grading_l).quality
            true = one.truth.quality
            wrong[bool(true.faults)].append(graded.verdicts != true.verdicts)
    return sum(map(fmean, wrong.values()))


def _fit_view(answers: Sequence[Answer]) -> None:
    rows = []
    for condition in ("ideal", "dark-cloth", "stereo-1m", "stereo-1.5m"):
        recording = plans(0, condition)[0].simulate("still").recording()
        builder = TraceBuilder(recording.intrinsics)
        while not builder.view:
            builder.add(next(recording.frames))
        errors_l = [
            abs(one.camera.measures[key] - one.truth.measures[key])
            for one in answers
            for key in ("fvc", "fev1")
            if one.visit.condition == condition
        ]
        rows.append(np.array([1, builder.view.steady_noise_mm**2, fmean(errors_l) ** 2]) / fmean(errors_l) ** 2)
    least_l, per_mm = np.sqrt(nnls(np.array(rows)[:, :2], np.array(rows)[:, 2])[0]).tolist()
    FITTED["view"] = {"least_l": least_l, "l_per_noise_mm": per_mm}
