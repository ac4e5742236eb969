"""Learn a patient's calibration from their paired trials."""

import datetime
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from django.db import transaction

from breathing.calibration import Learned, Pair, PairReview, calibrate, find_effort, make_pair, measure_effort
from breathing.chest.seating import seat_of
from breathing.coaching import steadied_mm
from breathing.errors import Refusal
from breathing.spirometers import parse_export
from breathing.spirometry import Measurement
from breathing.spirometry.measurement import typed_measurement
from breathing.spirometry.measures import MEASURES
from breathing.version import __version__
from patients.lineage import Lineage, basis, repeats_among, sources
from patients.models import Calibration, Patient, Trial
from worker.traces import stored_traces

_OVERLAY_EVERY = 5  # samples, which leaves 20 a second


def spirometer_readings(trial: Trial) -> list[Measurement]:
    """The trial's reading; several if its file holds several and nobody has said which."""
    if trial.typed_values:
        return [typed_measurement(trial.test_key, trial.typed_values)]
    with trial.spirometer_file.open("rb") as file:
        readings = parse_export(file.read(), trial.test_key)
    if trial.blow_number is None:
        return readings
    if trial.blow_number > len(readings):
        raise Refusal(
            f"The spirometer's file holds {len(readings)} manoeuvres, not {trial.blow_number}. Correct the number."
        )
    return [readings[trial.blow_number - 1]]


class Learner:
    """One patient's calibrations, for the length of a job. Each pair is read once."""

    def __init__(self, patient: Patient) -> None:
        self.patient = patient
        self._pairs: dict[Trial, Pair | None] = {}

    def keep(self, trial: Trial, pair: Pair) -> None:
        self._pairs[trial] = pair

    def pair(self, trial: Trial) -> Pair | None:
        if trial not in self._pairs:
            self._pairs[trial] = pair_of(trial)
        return self._pairs[trial]

    def relearn(self) -> Lineage:
        """Supersede the patient's calibration if the pairs have changed, and say of each whether it matches."""
        lineage = Lineage(self.patient)
        if lineage.must_relearn or (lineage.calibration and not _is_readable(lineage.calibration)):
            self._supersede({trial: pair for trial in lineage.pairs if (pair := self.pair(trial))})
            lineage = Lineage(self.patient)
        reviews = lineage.calibration.reviews if lineage.calibration else []
        mismatches = {review["trial"]: review["mismatch"] for review in reviews}
        for trial in lineage.trials:
            if trial.mismatch != (mismatch := mismatches.get(trial.pk, "")):
                trial.set(mismatch=mismatch)
        return lineage

    def _supersede(self, pairs: dict[Trial, Pair]) -> None:
        trials = {pair.label: trial for trial, pair in pairs.items()}
        leave_out, keep = (
            [label for label, trial in trials.items() if trial.offered_as == use]
            for use in (Trial.PairUse.LEAVE_OUT, Trial.PairUse.KEEP)
        )
        sound = [trial for trial, pair in pairs.items() if not pair.mismatch and pair.label not in leave_out]
        for trial, first in repeats_among(sound).items():
            words = f"It has the same reading as {pairs[first].label}. Each pair needs a blow of its own."
            pairs[trial] = replace(pairs[trial], mismatch=words)
        learned = calibrate(list(pairs.values()), leave_out=leave_out, keep=keep)
        self._store(
            learned,
            [trials[review.pair.label] for review in learned.reviews if review.used],
            basis=basis(list(pairs)),
            reviews=[_review(trials[review.pair.label], review) for review in learned.reviews],
        )

    def calibration_from(self, trials: list[Trial]) -> Calibration | None:
        """The one learned from just these pairs. Of equals, the first is taken, so that results stay as they are."""
        if not trials:
            return None
        stored = self.patient.calibrations.defer("stored", "reviews").order_by("pk")
        for calibration in sorted(stored, key=lambda one: one.software_version != __version__):
            if calibration.learned_from == sources(trials) and _is_readable(calibration):
                return calibration
        pairs = {trial: pair for trial in trials if (pair := self.pair(trial))}
        learned = calibrate(list(pairs.values()), keep=[pair.label for pair in pairs.values()])
        return self._store(learned, list(pairs), basis=None, reviews=[])

    @transaction.atomic
    def _store(self, learned: Learned, used: list[Trial], **about: Any) -> Calibration:
        stored = learned.calibration.to_json() if learned.calibration else None
        calibration = self.patient.calibrations.create(
            stored=stored, warnings=learned.warnings, learned_from=sources(used), **about
        )
        calibration.trials.set(used)
        return calibration


def _is_readable(calibration: Calibration) -> bool:
    return bool(calibration.learned or not calibration.stored)


def calibration_on(patient: Patient, day: datetime.date) -> Calibration | None:
    return Learner(patient).calibration_from(Lineage(patient).pairs_on(day))


def check_calibration(pair: Pair, calibration: Calibration) -> dict[str, Any] | None:
    """Measure a pair with a calibration that was learned without it."""
    if calibration.learned is None:
        return None
    try:
        camera = measure_effort(pair.effort, calibration.learned)
    except Refusal:  # the camera would have given no value, so there is nothing to check
        return None
    rows: list[dict[str, Any]] = [
        {
            "label": MEASURES[key].label,
            "camera": camera.measures[key],
            "interval": camera.intervals[key],
            "spirometer": value,
        }
        for key in ("fvc", "fev1", "vc")
        if key in camera.intervals and (value := pair.reference.measures[key])
    ]
    agrees = all(row["interval"][0] <= row["spirometer"] <= row["interval"][1] for row in rows)
    return {"version": 1, "calibration": calibration.pk, "rows": rows, "agrees": agrees}


def pair_of(trial: Trial) -> Pair | None:
    try:
        return make_pair(trial.label, find_effort(stored_traces(trial), trial.test_key), spirometer_readings(trial))
    except Refusal as refusal:  # a newer version may refuse what an older one accepted
        with transaction.atomic():
            if Trial.objects.select_for_update().filter(pk=trial.pk, state=Trial.State.DONE).first():  # uncorrected
                trial.set(state=Trial.State.FAILED, message=str(refusal))
        return None


def _live_mm_per_litre(pair: Pair) -> float:
    """The scale of the rough curve that a station draws."""
    effort, channels = pair.effort, pair.effort.traces.channels
    live_mm = steadied_mm(channels["chest_mean_mm"], np.nan_to_num(channels["throat_mm"]))
    seen, at_s = np.isfinite(live_mm), effort.chest_mm.time_s[[effort.keypoints.full, effort.keypoints.empty]]
    full_mm, empty_mm = np.interp(at_s, effort.traces.time_s[seen], live_mm[seen])
    return max(1.0, float(empty_mm - full_mm) / pair.reference.capacity_l)


def _review(trial: Trial, review: PairReview) -> dict[str, Any]:
    pair, held_out = review.pair, review.held_out
    traces = pair.effort.traces
    chest, keypoints = pair.effort.chest_mm, pair.effort.keypoints
    if held_out and held_out.curve:
        camera_l = held_out.curve.exhaled_l
    else:
        camera_l = (chest.exhaled_l - chest.exhaled_l[keypoints.full]) / pair.mm_per_litre

    def thinned(values: np.ndarray) -> list[float | None]:
        return [value if np.isfinite(value) else None for value in values[::_OVERLAY_EVERY].round(3).tolist()]

    return {
        "trial": trial.pk,
        "used": review.used,
        "mismatch": pair.mismatch,
        "doubts": pair.doubts + pair.effort.warnings,
        "factors": review.factors,
        "seat": asdict(seat_of(traces.snapshot_mm / 1000, traces.intrinsics, traces.chest)),
        "live": {"mm_per_litre": _live_mm_per_litre(pair)},
        "spirometer": pair.reference.measures,
        "camera": held_out.measures if held_out else None,
        "overlay": {
            "time_s": thinned(chest.time_s),
            "camera_l": thinned(camera_l),
            "spirometer_l": thinned(pair.reference_l()),
        },
    }
