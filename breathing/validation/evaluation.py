"""The thesis's evaluation: measure each paired trial with a calibration from the patient's other pairs."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from breathing.calibration import Effort, Pair, calibrate, measure_effort
from breathing.calibration.measuring import estimate
from breathing.calibration.methods import METHODS
from breathing.errors import Refusal
from breathing.spirometry import Measurement
from breathing.spirometry.measures import MEASURES
from breathing.validation.results import Agreement, MethodResult, Point, Validation

_NAMES = ("auto", *METHODS)
_FEW_PATIENTS = 20


@dataclass(frozen=True)
class Check:
    label: str
    effort: Effort
    reference: Measurement


class Tally:
    """Every method's answers so far. It keeps the numbers and lets the recordings go."""

    def __init__(self, unusable: int = 0) -> None:
        self.unusable = unusable  # recordings refused before any method saw them
        self._checked, self._simulated = 0, False
        self._patients: set[str] = set()
        self._refused = dict.fromkeys(_NAMES, 0)
        self._points: dict[tuple[str, str], list[Point]] = defaultdict(list)
        self._unguarded: dict[tuple[str, str], list[float]] = defaultdict(list)

    def add(self, patient: str, pairs: Sequence[Pair], checks: Sequence[Check]) -> None:
        """Calibrate on `pairs` and measure `checks`, just as the product would."""
        self._patients.add(patient)
        self._checked += len(checks)
        self._simulated |= any(check.effort.traces.simulated for check in checks)
        for name in _NAMES:
            calibration = calibrate(pairs, name).calibration
            if calibration is None:
                self._refused[name] += len(checks)
                continue
            for check in checks:
                try:
                    unguarded = estimate(calibration.method, calibration.model, check.effort)
                    for key, true, camera in _compared(check.reference, unguarded):
                        self._unguarded[name, key].append(abs(camera - true))
                    measured = measure_effort(check.effort, calibration)
                except Refusal:
                    self._refused[name] += 1
                    continue
                for key, true, camera in _compared(check.reference, measured):
                    self._points[name, key].append(Point(patient, check.label, true, camera, *measured.intervals[key]))

    def validation(self, warnings: Sequence[str] = ()) -> Validation:
        methods = {
            name: MethodResult(
                self._checked + self.unusable,
                self._refused[name] + self.unusable,
                {key: Agreement.of(points) for key in MEASURES if (points := self._points[name, key])},
                {key: fmean(errors) for key in MEASURES if (errors := self._unguarded[name, key])},
            )
            for name in _NAMES
        }
        return Validation(len(self._patients), methods, list(warnings), self._simulated)


def _compared(reference: Measurement, camera: Measurement) -> list[tuple[str, float, float]]:
    both = ((key, reference.measures.get(key), value) for key, value in camera.measures.items())
    return [(key, true, value) for key, true, value in both if true is not None and value is not None]


def evaluate(
    pairs_by_patient: Mapping[str, Sequence[Pair]], progress: Callable[[float], None] | None = None, unusable: int = 0
) -> Validation:
    """`unusable` counts paired recordings that were refused outright, and so made no pair.

    A pair that does not match still counts as a test: without its reading, the camera's answer would have stood.
    """
    tally, warnings = Tally(unusable), []
    patients = 0
    for done, (patient, pairs) in enumerate(pairs_by_patient.items()):  # once only, as the mapping may load lazily
        patients += len(pairs) > 1
        if len(pairs) < 2:
            warnings.append(f"{patient} has fewer than two paired trials, and was left out. Add another.")
        for index, pair in enumerate(pairs):
            if others := [*pairs[:index], *pairs[index + 1 :]]:
                tally.add(patient, others, [Check(pair.label, pair.effort, pair.reference)])
                if pair.mismatch:
                    warnings.append(f"{patient}, {pair.label} is counted, but may be wrongly paired. {pair.mismatch}")
            if progress:
                progress((done + (index + 1) / len(pairs)) / len(pairs_by_patient))
    if patients < _FEW_PATIENTS:
        warnings.append(
            f"These figures rest on {patients} patient{'s' * (patients != 1)}, so they are rough. "
            f"Collect paired trials from at least {_FEW_PATIENTS}."
        )
    return tally.validation(warnings)
