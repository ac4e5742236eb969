"""Learn a patient's calibration from their paired trials."""

from dataclasses import asdict
from typing import Any

import numpy as np
from django.db import transaction

from breathing.calibration import Pair, PairReview, calibrate, find_effort, make_pair, measure_effort
from breathing.chest.seating import seat_of
from breathing.coaching import steadied_mm
from breathing.errors import Refusal
from breathing.spirometers import parse_export
from breathing.spirometry import Measurement
from breathing.spirometry.measurement import typed_measurement
from breathing.spirometry.measures import MEASURES
from breathing.version import __version__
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


def recalibrate(patient: Patient, fresh: Pair | None = None) -> None:
    """Supersede the calibration if the pairs have changed. `fresh` has just been made, and need not be again."""
    candidates = Trial.objects.filter(session__patient=patient, state=Trial.State.DONE, withdrawn=False)
    trials = {
        trial.label: trial for trial in candidates.order_by("session__date", "pk") if trial.is_pair and trial.traces
    }
    pairs = [
        pair for label, one in trials.items() if (pair := fresh if fresh and fresh.label == label else pair_of(one))
    ]
    learned = calibrate(
        pairs,
        leave_out=[label for label, trial in trials.items() if trial.pair_use == Trial.PairUse.LEAVE_OUT],
        keep=[label for label, trial in trials.items() if trial.pair_use == Trial.PairUse.KEEP],
    )
    content = {
        "stored": learned.calibration.to_json() if learned.calibration else None,
        "reviews": [_review(trials[review.pair.label], review) for review in learned.reviews],
        "warnings": learned.warnings,
    }
    with transaction.atomic():
        current = patient.calibration()
        changed = any(getattr(current, name) != value for name, value in content.items()) if current else bool(pairs)
        if changed:
            calibration = Calibration.objects.create(patient=patient, software_version=__version__, **content)
            calibration.trials.set([trials[review.pair.label] for review in learned.reviews if review.used])
        for review in learned.reviews:
            trials[review.pair.label].set(mismatch=review.pair.mismatch)


def check_calibration(trial: Trial, pair: Pair) -> dict[str, Any] | None:
    """Measure a pair with the last calibration that was learned wholly on earlier days."""
    calibrations = trial.session.patient.calibrations.order_by("pk")
    calibration = calibrations.exclude(trials__session__date__gte=trial.session.date).last()
    if calibration is None or calibration.learned is None:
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
