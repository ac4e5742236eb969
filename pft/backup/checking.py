"""Verify the database and every stored file, while the clinic goes on."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta

from django.db import DatabaseError, connection
from django.db.models import Exists, OuterRef
from django.utils import timezone

from breathing.errors import Refusal
from patients.storage import names, store
from pft import database
from pft.backup import tables

_SETTLE_S = 0.5
_IN_A_TRANSACTION = timedelta(minutes=10)  # for so long, a new file's row may not yet be committed
_FROM_A_BACKUP = "Put it back from a backup."


@dataclass
class Findings:
    patients: int = 0
    trials: int = 0
    recordings: int = 0
    files: int = 0
    problems: list[str] = field(default_factory=list)


def check(progress: Callable[[float], None] = lambda share: None) -> Findings:
    found = Findings()
    if connection.vendor == "postgresql":
        connection.ensure_connection()  # out of reach is not damaged
    try:
        models = tables.models_at(database.migration_state()[0])
        if "patients_patient" not in models:
            raise Refusal("The database is empty. Check PFT_DATA_DIR and DATABASE_URL, or restore a backup.")
        with tables.snapshot():
            found.problems += _database_faults(models)
            found.patients = tables.rows_of(models["patients_patient"]).count()
            found.trials = tables.rows_of(models["patients_trial"]).count()
            found.problems += _record_faults(models)
            stored = tables.stored_files(models)
        found.recordings, found.files = sum(one.field == "recording" for one in stored), len(stored)
        found.problems += _file_faults(stored, progress)
        if tables.FILES in models:
            found.problems += _unowned_files(models[tables.FILES])
    except (DatabaseError, UnicodeError) as error:
        found.problems.append(f"The database cannot be read: {database.first_line(error)}. {database.remedy(error)}")
    return found


def _database_faults(models: dict[str, tables.Model]) -> Iterator[str]:
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("PRAGMA integrity_check(20)")
            for (fault,) in cursor.fetchall():
                if fault != "ok":
                    yield f"The database is damaged: {' '.join(fault.split())}. Restore a backup."
            cursor.execute("PRAGMA foreign_key_check")
            for table, row, parent, _ in cursor.fetchall():
                yield f"Row {row} of {table} belongs to a row of {parent} that is gone. Restore a backup."
        for table in map(connection.ops.quote_name, models):
            # PostgreSQL holds its own constraints, and finds a damaged page on reading it.
            cursor.execute(
                f"SELECT count({'whole::text' if connection.vendor == 'postgresql' else '*'}) FROM {table} whole"
            )


def _record_faults(models: dict[str, tables.Model]) -> Iterator[str]:
    if reports := models.get("patients_signedreport"):
        for pk, pdf, sha256 in tables.rows_of(reports).values_list("pk", "pdf", "pdf_sha256").iterator(20):
            if hashlib.sha256(pdf).hexdigest() != sha256:
                yield f"Signed report {pk} is not the PDF that was signed. Restore a backup."
    jobs = tables.rows_of(models["patients_job"]).filter(trial=OuterRef("pk"), state__in=["queued", "running"])
    for pk in (
        tables.rows_of(models["patients_trial"]).filter(~Exists(jobs), state="queued").values_list("pk", flat=True)
    ):
        yield f"Trial {pk} is waiting for a job that is gone. Open it, and analyse it again."


def _file_faults(stored: list[tables.Stored], progress: Callable[[float], None]) -> Iterator[str]:
    faulty = []
    for done, one in enumerate(stored):
        progress(done / len(stored))
        if fault := _fault_in(one.name):
            faulty.append((one, fault))
    time.sleep(_SETTLE_S if faulty else 0)  # one may have been replaced or erased meanwhile
    yield from (f"{one} {fault}" for one, fault in faulty if one.still_wanted())


def _unowned_files(table: tables.Model) -> Iterator[str]:
    for name in sorted(set(names.listed(store())) - set(tables.rows_of(table).values_list("name", flat=True))):
        with suppress(FileNotFoundError):  # it has just been deleted
            if timezone.now() - store().get_modified_time(name) > _IN_A_TRANSACTION:
                yield f"The file {name} has no owner in this database. If the database is the right one, delete it."


def _fault_in(name: str) -> str:
    try:
        with store().open(name) as file:
            if not names.matches(name, file.chunks(names.CHUNK_BYTES)):
                return f"is cut short or changed. {_FROM_A_BACKUP}"
    except FileNotFoundError:
        return f"is missing. {_FROM_A_BACKUP}"
    except OSError as error:
        return f"cannot be read: {error.strerror}. Check the storage and its permissions."
    return ""
