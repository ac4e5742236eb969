"""A pair's job for a patient with years of pairs, against the same patient's sixth."""

import json
import time
from datetime import timedelta
from typing import TYPE_CHECKING

from breathing.errors import Refusal
from breathing.simulation import SMALL_CAMERA, random_person, simulate_trial
from breathing.traces import traces_of
from pft.benchmark.clinic import new_session, open_clinic, place
from pft.benchmark.figures import Row, row

if TYPE_CHECKING:
    from patients.models import Session

_FEW, _MANY, _IN_A_VISIT = 6, 60, 3


def run() -> list[Row]:
    with place() as variables:
        open_clinic(variables)
        from patients.models import Trial
        from worker.tasks import run_jobs

        today, took_s, stored_kb = new_session(), {}, {}
        for number in range(1, _MANY + 1):
            if number in (_FEW, _MANY):
                run_jobs()
            _add_pair(today, number)
            if number in (_FEW, _MANY):
                began_s = time.process_time()
                run_jobs()
                took_s[number] = time.process_time() - began_s
                stored_kb[number] = len(json.dumps(today.patient.calibrations.values().last(), default=str)) / 1000
        if failed := Trial.objects.exclude(state=Trial.State.DONE).first():
            raise Refusal(f"A trial of the benchmark was not measured. {failed.message}")
        return [
            row(f"A pair's job: {_MANY} pairs against {_FEW}", took_s[_MANY] / took_s[_FEW], "x", most=3),
            row(f"Processor time for that job, with {_MANY} pairs", took_s[_MANY], "s"),
            row(f"Its stored calibration: {_MANY} pairs against {_FEW}", stored_kb[_MANY] / stored_kb[_FEW], "x"),
        ]


def _add_pair(today: "Session", number: int) -> None:
    """With its traces ready, as after a live capture, since reading frames would flatter the ratio."""
    from django.core.files.base import ContentFile

    from patients.trials.submit import add_trial

    day = today.date - timedelta(90 * ((_MANY - number) // _IN_A_VISIT))
    session, _ = today.patient.sessions.get_or_create(date=day, height_cm=today.height_cm, weight_kg=today.weight_kg)
    trial = simulate_trial(random_person(0), "fvc", number, lens=SMALL_CAMERA, with_spirometer=True)
    traces = ContentFile(traces_of(trial.recording()).to_bytes(), "traces.npz")
    add_trial(session, "fvc", traces=traces, spirometer_file=ContentFile(trial.spirometer_csv(), "pair.csv"))
