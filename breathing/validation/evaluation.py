"""The thesis's evaluation: measure each paired trial with a calibration from the patient's other pairs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean

from breathing.calibration import Calibration, Pair, calibrate, measure_effort
from breathing.calibration.measuring import estimate, on_shared_cameras
from breathing.calibration.methods import METHODS
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometry import Measurement
from breathing.spirometry.measures import MEASURES
from breathing.validation.curves import CURVE_METRICS, compare_curves
from breathing.validation.results import METHOD_ORDER, Agreement, MethodResult, Point, Spread, Validation

_FEW_PATIENTS = 20


class Tally:
    """Every method's answers so far. It keeps the numbers and lets the recordings go."""

    def __init__(self, unusable: int = 0) -> None:
        self.unusable = unusable  # recordings refused before any method saw them
        self._simulated = False
        self._patients: set[str] = set()
        self._checked: Counter[str] = Counter()
        self._refused: Counter[str] = Counter()
        self._points: dict[tuple[str, str], list[Point]] = defaultdict(list)
        self._unguarded: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._curves: dict[tuple[str, str], list[float]] = defaultdict(list)

    def add(self, patient: str, pairs: Sequence[Pair], checks: Sequence[Pair]) -> None:
        """Calibrate on `pairs` and measure the recordings of `checks`, just as the product would."""
        self._patients.add(patient)
        self._simulated |= any(check.effort.traces.simulated for check in checks)
        for name in METHOD_ORDER:
            needed = _cameras_needed(name)
            offered = [check for check in checks if check.effort.cameras >= needed]
            if not offered or (needed == 2 and all(pair.effort.cameras == 1 for pair in pairs)):
                continue
            calibration = calibrate(pairs, name, with_fallback=any(c.effort.cameras == 1 for c in offered)).calibration
            for check in offered:
                self._checked[name] += 1
                self._refused[name] += not (calibration and self._measured(name, patient, check, calibration))

    def _measured(self, name: str, patient: str, check: Pair, calibration: Calibration) -> bool:
        try:
            effort, shared = on_shared_cameras(check.effort, calibration)
            for key, true, camera in _compared(check.reference, estimate(shared.method, shared.model, effort)):
                self._unguarded[name, key].append(abs(camera - true))
            measured = measure_effort(effort, shared)
        except Refusal:
            return False
        for key, true, camera in _compared(check.reference, measured):
            self._points[name, key].append(Point(patient, check.label, true, camera, *measured.intervals[key]))
        assert measured.curve
        for key, value in compare_curves(measured.curve.exhaled_l, check.reference_l()).items():
            self._curves[name, key].append(value)
        return True

    def validation(self, warnings: Sequence[str] = ()) -> Validation:
        """The methods that need two cameras are left out if no trial had them."""
        methods = {
            name: MethodResult(
                self._checked[name] + self.unusable,
                self._refused[name] + self.unusable,
                {key: Agreement.of(points) for key in MEASURES if (points := self._points[name, key])},
                {key: fmean(errors) for key in MEASURES if (errors := self._unguarded[name, key])},
                {key: Spread.of(values) for key in CURVE_METRICS if (values := self._curves[name, key])},
            )
            for name in METHOD_ORDER
            if self._checked[name] or _cameras_needed(name) == 1
        }
        return Validation(len(self._patients), methods, list(warnings), self._simulated)


def _cameras_needed(name: str) -> int:
    return min(METHODS[name].trust) if name in METHODS else 1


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
    for done, (patient, given) in enumerate(pairs_by_patient.items()):  # once only, as the mapping may load lazily
        pairs: list[Pair] = []
        for pair in given:
            if first := next((other for other in pairs if pair.repeats(other)), None):
                warnings.append(Finding("validation_repeat", patient=patient, pair=pair.label, first=first.label))
            else:
                pairs.append(pair)
        patients += len(pairs) > 1
        if len(pairs) < 2:
            warnings.append(Finding("validation_too_few_pairs", patient=patient))
        for index, pair in enumerate(pairs):
            if others := [*pairs[:index], *pairs[index + 1 :]]:
                tally.add(patient, others, [pair])
                if pair.mismatch:
                    warnings.append(
                        Finding("validation_mismatch", patient=patient, pair=pair.label, cause=pair.mismatch)
                    )
            if progress:
                progress((done + (index + 1) / len(pairs)) / len(pairs_by_patient))
    if patients < _FEW_PATIENTS:
        warnings.append(
            Finding("one_patient" if patients == 1 else "few_patients", count=patients, wanted=_FEW_PATIENTS)
        )
    return tally.validation(warnings)
