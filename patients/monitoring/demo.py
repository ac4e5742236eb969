"""The demo's monitored patient. The recordings are simulated, and the results come from the real worker."""

import tempfile
import uuid
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from django.core.files import File
from django.utils import timezone

from breathing.recordings import native
from breathing.scenes import bed_scene, seated_scene
from breathing.scenes.breath import Breathing, wander
from patients.models import Patient
from patients.monitoring.control import add_upload

_NIGHT_S = 7 * 3600


def add_demo_monitoring() -> None:
    """Add whatever is missing."""
    details = {"given_name": "Monitored", "family_name": "Example", "sex": "M", "birth_date": date(1949, 9, 4)}
    patient, _ = Patient.objects.get_or_create(record_number="SIM-009", defaults=details | {"simulated": True})
    seated = seated_scene(17, 75, pauses=[(38, 52)], distance_m=1.5, size=(256, 212), fps=10, abdomen_lag_s=0.2)
    bed = bed_scene(13, 200, turns_s=[70], leaves_s=150, distance_m=2.5, size=(256, 192), fps=5)
    sessions: list[tuple[str, str, str, time, Callable[[Path], None]]] = [
        ("seated.pftr", "depth", "auto", time(10, 30), partial(native.write, seated.recording())),
        ("bed.pftr", "depth", "sleep", time(14, 0), partial(native.write, bed.recording())),
        ("night-belt.csv", "table", "auto", time(22, 45), _write_belt),
    ]
    day = timezone.localdate() - timedelta(3)
    for name, kind, method, start, write in sessions[patient.monitoring_sessions.count() :]:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / f"simulated-{name}")
            about = {"date": day, "started_at": timezone.make_aware(datetime.combine(day, start)), "simulated": True}
            with path.open("rb") as file:
                add_upload(patient, File(file, path.name), submission=uuid.uuid4(), kind=kind, method=method, **about)


def _write_belt(path: Path) -> None:
    """A night whose rate drifts, with two runs of pauses, and ten minutes with the belt unplugged."""
    rng, time_s = np.random.default_rng(9), np.arange(0, _NIGHT_S, 0.125)
    pauses = [
        (at_s, at_s + rng.uniform(12, 30))
        for run_s in (7000.0, 19000.0)
        for at_s in (run_s + 110 * n for n in range(6))
    ]
    paced_s = np.cumsum(1 + 0.08 * wander(rng, time_s, 1 / 9000, 1 / 900)) * 0.125
    belt = Breathing(14, paced_s[-1], 9, pauses).at(paced_s) + rng.normal(0, 0.01, len(time_s))
    plugged = (time_s < 13000) | (time_s > 13600)
    np.savetxt(path, np.c_[time_s, belt][plugged], "%.3f", ",", header="time_s,belt", comments="")
