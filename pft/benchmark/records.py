"""Pages of a clinic of 50,000 patients and 500,000 trials, against those of one of 500 patients.

Each clinic has a process of its own, and they take turns, so that whatever else the computer does falls on both.
"""

import random
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import date, timedelta
from functools import cache
from multiprocessing import get_context
from statistics import median
from typing import Any

from pft.benchmark.clinic import login_cookie, open_clinic, place
from pft.benchmark.figures import Row, row

_SIZES = (500, 50_000)
_SESSIONS, _TRIALS = 2, 5  # for a patient, and in a session
_ROUNDS = 25
_SYLLABLES = [start + vowel + end for start in "bdfghjklmnprstvwz" for vowel in "aeiou" for end in ("", "n", "r", "l")]
_SOUGHT = 400


def run() -> list[Row]:
    with ExitStack() as stack:
        places = [stack.enter_context(place()) for _ in _SIZES]
        pools = [stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))) for _ in _SIZES]
        filling = [pool.submit(_fill, at, size) for pool, at, size in zip(pools, places, _SIZES, strict=True)]
        pages, _ = (future.result() for future in filling)
        rows, largest_ms = [], 0.0
        for name, page in pages.items():
            turns = [[pool.submit(_time_s, *page).result() for pool in pools] for _ in range(_ROUNDS)]
            small_s, large_s = map(median, zip(*turns, strict=True))
            rows.append(row(f"{name}: {_SIZES[1]:,} patients against {_SIZES[0]}", large_s / small_s, "x", most=1.5))
            largest_ms = max(largest_ms, 1000 * large_s)
        return [*rows, row(f"The slowest of those, with {_SIZES[1]:,} patients", largest_ms, "ms")]


def _fill(variables: dict[str, str], size: int) -> dict[str, tuple[str, str]]:
    """Returns each page to time, with what to search for."""
    open_clinic(variables)
    from django.db import connection, transaction

    from patients.models import AuditEntry, Job, Patient, Result, Session, Standing, Trial

    with transaction.atomic():
        Patient.objects.bulk_create(_patients(size), batch_size=1000)
    _test_the_first_patient()
    trials = _SESSIONS * _TRIALS
    new_uuid = "lower(hex(randomblob(16)))" if connection.vendor == "sqlite" else "gen_random_uuid()"

    def shifted(count: int, *columns: str) -> dict[str, str]:
        return {column: f"t.{column} + {count} * (p.id - 1)" for column in columns}

    with transaction.atomic():
        _copy(Standing, patient_id="p.id")
        _copy(Session, **shifted(_SESSIONS, "id"), patient_id="p.id")
        _copy(Trial, **shifted(trials, "id", "result_id"), **shifted(_SESSIONS, "session_id"), submission=new_uuid)
        _copy(Result, **shifted(trials, "id", "trial_id"))
        _copy(Job, **shifted(trials, "id", "trial_id"), patient_id="p.id")
        _copy(AuditEntry, **shifted(trials, "id"), patient_number="p.id")
        # All but a few sessions were signed long ago, and a few are today's.
        Session.objects.filter(pk__gt=40).update(review=Session.Review.SIGNED)
        Session.objects.filter(pk__lte=20).update(date=date.today())
    if connection.vendor == "postgresql":
        connection.cursor().execute(f"SELECT setval('patients_auditentry_id_seq', {size * trials})")
        connection.cursor().execute("VACUUM ANALYZE")  # as its daemon would have by now
    assert Trial.objects.count() == size * trials
    sought = Patient.objects.get(pk=_SOUGHT)
    searches = {
        "full name": f"{sought.given_name} {sought.family_name}",
        "record number": sought.record_number,
        "date of birth": sought.birth_date.isoformat(),
        "the commonest name": _names(0, 20_000)[0],
        "two letters": sought.family_name[:2],
        "nobody": "Quixote",
    }
    pages = {f"Search, {name}": ("/search/", query) for name, query in searches.items()}
    return pages | {"Home page": ("/", ""), "A patient's page": (sought.get_absolute_url(), "")}


def _names(seed: int, count: int) -> list[str]:
    rng = random.Random(seed)
    return ["".join(rng.choices(_SYLLABLES, k=rng.choice((2, 3)))).title() for _ in range(count)]


def _patients(size: int) -> list[Any]:
    """The smaller clinic's are the first of the larger's. About one in a hundred has the commonest family name."""
    from patients.models import Patient

    def drawn(seed: int, count: int) -> list[str]:
        return random.Random(seed).choices(_names(seed, count), [1 / (rank + 12) for rank in range(count)], k=size)

    rng, patients = random.Random(2), []
    for number, (family_name, given_name) in enumerate(zip(drawn(0, 20_000), drawn(1, 2000), strict=True), 1):
        born = date(1940, 1, 1) + timedelta(rng.randrange(60 * 365))
        who = {"family_name": family_name, "given_name": given_name, "birth_date": born, "sex": "M", "simulated": True}
        patients.append(Patient(pk=number, record_number=f"MRN{1_000_000 + 7 * number}", **who))
        patients[-1].index_for_search()
    return patients


def _test_the_first_patient() -> None:
    from patients.models import Session
    from patients.trials.submit import add_trial
    from patients.worklists.lists import bring_up_to_date
    from worker.tasks import run_jobs

    for visit in range(_SESSIONS):
        day = date.today() - timedelta(400 * (_SESSIONS - visit))
        session = Session.objects.create(patient_id=1, date=day, height_cm=178, weight_kg=80)
        for number in range(_TRIALS):
            add_trial(session, "fvc", typed_values={"fvc": 4.5 + 0.02 * number, "fev1": 3.6, "pef": 9.0})
    run_jobs()
    bring_up_to_date()


def _copy(model: Any, **changed: str) -> None:
    """Give every other patient the first one's rows, in SQL: through the worker it would take hours."""
    from django.db import connection

    columns, table = [field.column for field in model._meta.concrete_fields], model._meta.db_table
    quote = connection.ops.quote_name
    values = ", ".join(changed.get(column, f"t.{quote(column)}") for column in columns)
    connection.cursor().execute(
        f"INSERT INTO {table} ({', '.join(map(quote, columns))}) "
        f"SELECT {values} FROM patients_patient p CROSS JOIN {table} t WHERE p.id > 1"
    )


@cache
def _client() -> Any:
    from django.test import Client

    (client := Client(SERVER_NAME="localhost")).cookies["sessionid"] = login_cookie("benchmark")
    return client


def _time_s(path: str, query: str) -> float:
    """Through all the middleware. A search is its form's POST and the page that follows."""
    client, began_s = _client(), time.perf_counter()
    reply = client.post(path, {"search": query}, follow=True) if query else client.get(path)
    took_s = time.perf_counter() - began_s
    assert (reply.status_code, reply.request["PATH_INFO"]) == (200, path)
    return took_s
