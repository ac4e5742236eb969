"""The study of a real clinic: `auto` with one camera, in one row for each condition."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple, Self

from breathing.calibration import Calibration, calibrate, find_effort, make_pair, measure_effort
from breathing.errors import Refusal
from breathing.simulation import SimulatedTrial
from breathing.simulation.blows import RealBlow
from breathing.simulation.conditions import Plan, plans
from breathing.spirometers import parse_export
from breathing.spirometry import Measurement
from breathing.traces import Traces, traces_of

HEADINGS = ("Condition", "Refused", "FVC (L)", "FEV1 (L)", "Interval", "Held", "Worst miss", "Same verdict")
_KEYS = ("fvc", "fev1")

Film = Callable[[Plan, SimulatedTrial], Traces]


class Outcome(NamedTuple):
    condition: str
    seed: int
    truth: Measurement
    camera: Measurement | None
    refusal: str = ""


@dataclass(frozen=True)
class Row:
    """Of FVC and FEV1. The figures are None if every trial was refused."""

    trials: int
    refused: int
    refusals: list[str]  # each once
    errors: dict[str, float]  # mean absolute
    half_width: float | None
    coverage: float | None
    worst_miss: float | None  # how far the truth lay outside an interval
    same_verdict: float | None  # the share of verdicts that are those of the true curve

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> Self:
        errors: dict[str, list[float]] = {}
        widths, misses, verdicts = [], [], []
        for _, _, truth, camera, _ in outcomes:
            for key in _KEYS:
                if camera and camera.quality and truth.quality:
                    true, (low, high) = truth.measures[key] or 0.0, camera.intervals[key]
                    errors.setdefault(key, []).append(abs((camera.measures[key] or 0.0) - true))
                    widths.append((high - low) / 2)
                    misses.append(max(low - true, true - high, 0.0))
                    verdicts.append(camera.quality.verdicts[key] == truth.quality.verdicts[key])
        refusals = [one.refusal for one in outcomes if one.camera is None]
        counts = len(outcomes), len(refusals), list(dict.fromkeys(refusals))
        if not errors:
            return cls(*counts, {}, None, None, None, None)
        means = {key: fmean(values) for key, values in errors.items()}
        return cls(*counts, means, fmean(widths), misses.count(0) / len(misses), max(misses), fmean(verdicts))

    def cells(self) -> list[str]:
        """Under HEADINGS, after the first."""
        if not self.errors:
            return [f"{self.refused} of {self.trials}", *"–" * 6]
        errors = [f"{self.errors[key]:.3f}" for key in _KEYS]
        interval = [f"±{self.half_width:.2f}", f"{self.coverage:.0%}", f"{self.worst_miss:.2f}"]
        return [f"{self.refused} of {self.trials}", *errors, *interval, f"{self.same_verdict:.0%}"]


def outcomes_of(
    seed: int,
    conditions: Sequence[str],
    movement: str = "still",
    blows: Sequence[RealBlow] = (),
    film: Film = lambda plan, trial: traces_of(trial.recording()),
) -> Iterator[Outcome]:
    """One person's later blows. Conditions that differ only after the calibration share it."""
    calibrations: dict[str, Calibration | str] = {}
    for name in conditions:
        *paired, unchanged, changed = plans(seed, name, blows)
        if (key := repr(paired)) not in calibrations:
            calibrations[key] = _calibrated(paired, movement, film)
        for plan in (unchanged, changed):
            trial = plan.simulate(movement)
            try:
                truth = trial.truth()
            except Refusal:  # so poor a blow that a spirometer would give no values to compare with
                continue
            try:
                if isinstance(calibration := calibrations[key], str):
                    raise Refusal(calibration)
                camera = measure_effort(find_effort(film(plan, trial), "fvc"), calibration)
            except Refusal as refusal:
                yield Outcome(name, seed, truth, None, str(refusal))
            else:
                yield Outcome(name, seed, truth, camera)


def _calibrated(paired: Sequence[Plan], movement: str, film: Film) -> Calibration | str:
    """Or else why not."""
    pairs, causes = [], []
    for plan in paired:
        trial = plan.simulate(movement)
        try:
            effort = find_effort(film(plan, trial), "fvc")
            pairs.append(make_pair(f"Pair {plan.number}", effort, parse_export(trial.spirometer_csv(), "fvc")))
        except Refusal as refusal:
            causes.append(str(refusal))
    learned = calibrate(pairs)
    return learned.calibration or " ".join(["No calibration.", *(causes + learned.warnings)[:1]])


def rows_of(outcomes: Sequence[Outcome]) -> dict[str, Row]:
    names = dict.fromkeys(one.condition for one in outcomes)
    return {name: Row.of([one for one in outcomes if one.condition == name]) for name in names}
