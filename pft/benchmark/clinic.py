"""A throwaway clinic for a benchmark, on SQLite or on the PostgreSQL and Redis that the command was given."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from breathing.errors import Refusal
from breathing.recordings import native
from breathing.simulation import random_person, simulate_trial
from pft import database, startup
from pft.backup.upgrading import upgrade

if TYPE_CHECKING:
    from patients.models import Session

POSTGRES, REDIS = "PFT_BENCHMARK_POSTGRES", "PFT_BENCHMARK_REDIS"


@contextmanager
def place() -> Iterator[dict[str, str]]:
    """The variables of a new folder and a new database."""
    with tempfile.TemporaryDirectory() as folder:
        variables = {"PFT_DATA_DIR": folder, "REDIS_URL": os.environ.get(REDIS, "")}
        if not (server := os.environ.get(POSTGRES)):
            yield variables
            return
        import psycopg

        name = f"pft_benchmark_{secrets.token_hex(4)}"
        try:
            with psycopg.connect(server, autocommit=True) as admin:
                admin.execute(f"CREATE DATABASE {name}")
                try:
                    yield variables | {"DATABASE_URL": urlsplit(server)._replace(path=name).geturl()}
                finally:
                    admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
        except psycopg.Error as error:
            cause = database.first_line(error)
            raise Refusal(f"{cause}. Give --postgres the address of a user who may create databases.") from error


def open_clinic(variables: dict[str, str]) -> None:
    os.environ.update(variables)
    startup.start_django()
    upgrade()


def login_cookie(username: str) -> str:
    from django.test import Client

    from patients.models import Staff

    staff = Staff.objects.create(username=username, physician=True)
    (client := Client()).force_login(staff, "django.contrib.auth.backends.ModelBackend")
    return client.cookies["sessionid"].value


def new_session() -> "Session":
    from django.utils import timezone

    from patients.models import Patient

    who = {"record_number": secrets.token_hex(6), "family_name": "Benchmark", "sex": "M", "simulated": True}
    patient = Patient.objects.create(**who, birth_date=date(1970, 1, 1))
    return patient.sessions.create(date=timezone.localdate(), height_cm=178, weight_kg=80)


def stored_pair() -> tuple[Path, dict[str, str]]:
    """A full-size recording with its spirometer's file: its path, and the fields of a trial that holds both."""
    from django.conf import settings
    from django.core.files.base import ContentFile
    from django.core.files.storage import default_storage

    trial = simulate_trial(random_person(0), "fvc", 0, with_spirometer=True)
    native.write(trial.recording(), path := settings.DATA_DIR / f"replay{native.SUFFIX}")
    folder, reading = f"patient-{new_session().patient_id}", ContentFile(trial.spirometer_csv())
    with path.open("rb") as file:
        fields = {"recording": default_storage.save(f"{folder}/{path.name}", file)}
    return path, fields | {"spirometer_file": default_storage.save(f"{folder}/pair.csv", reading)}


def queue_up(count: int, pair: dict[str, str]) -> None:
    """All at once, and each for a patient of its own."""
    from django.db import transaction

    from patients.models import Trial
    from patients.trials.submit import append_trial

    with transaction.atomic():
        for _ in range(count):
            append_trial(Trial(session=new_session(), test="fvc", **pair))


@contextmanager
def running(*arguments: object) -> Iterator[None]:
    command = [sys.executable, "-m", "pft", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | {"OMP_NUM_THREADS": "1"}) as process:
        try:
            yield
        finally:
            process.terminate()


def processor_s(*programs: str) -> float:
    """The processor time so far of these programs, among the processes that this benchmark started."""
    try:
        import psutil
    except ImportError as error:
        raise Refusal("This benchmark needs psutil. Run scripts/test once to install it.") from error
    ours = [child for child in psutil.Process().children(recursive=True) if {*programs} & {*child.cmdline()}]
    return sum(child.cpu_times().user + child.cpu_times().system for child in ours)


def wait_for(what: str, condition: Callable[[], object], timeout_s: float = 600) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise Refusal(f"The benchmark gave up waiting for {what}. Run it again when the computer is less busy.")
        time.sleep(0.2)
