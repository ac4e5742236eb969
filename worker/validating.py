"""Validate every method over the clinic's own paired trials."""

from collections.abc import Iterator, Mapping
from functools import partial

from breathing.calibration import Pair
from breathing.validation import evaluate
from breathing.version import __version__
from patients.models import Job, Patient, Trial, ValidationRun
from worker.calibrating import pair_of
from worker.leases import Report


class _PairsByPatient(Mapping[str, list[Pair]]):
    """Loads one patient at a time. Patients are named by their number in the database, never by their details."""

    def __init__(self, trial_ids: dict[str, list[int]]) -> None:
        self._trial_ids = trial_ids

    def __getitem__(self, patient: str) -> list[Pair]:
        trials = Trial.objects.filter(pk__in=self._trial_ids[patient]).select_related("session").order_by("pk")
        return [pair for trial in trials if (pair := pair_of(trial))]

    def __iter__(self) -> Iterator[str]:
        return iter(self._trial_ids)

    def __len__(self) -> int:
        return len(self._trial_ids)


def run_job(job: Job, report: Report) -> None:
    """Pairs that the nurse left out still count: dropping the awkward ones would flatter the camera."""
    trials = Trial.objects.filter(withdrawn=False).exclude(spirometer_file="", typed_values={})
    if Patient.objects.filter(simulated=False).exists():
        trials = trials.filter(simulated=False)
    trial_ids: dict[str, list[int]] = {}
    for pk, patient in trials.filter(state=Trial.State.DONE).exclude(traces="").values_list("pk", "session__patient"):
        trial_ids.setdefault(f"Patient {patient}", []).append(pk)
    # A failed trial with a result had a good reading, so it was its recording that was refused.
    unusable = trials.filter(state=Trial.State.FAILED).exclude(result=None).count()
    validation = evaluate(_PairsByPatient(trial_ids), partial(report, "Measuring each pair"), unusable)
    ValidationRun.objects.create(stored=validation.to_json(), software_version=__version__)
