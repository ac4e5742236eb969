"""Every table's rows, in a form that suits both databases."""

import base64
import datetime
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from django.db import connection, models, transaction
from django.db.migrations.loader import MigrationLoader
from django.utils.duration import duration_iso_string

from pft.database import Migration

Model = Any  # a model as its migrations describe it, with none of today's methods or managers
_BATCH = 200
FILES = "patients_storedfile"


class Stored(NamedTuple):
    """A stored file, by a record that names it, or else by its own row."""

    model: Model
    field: str
    pk: object
    name: str

    def __str__(self) -> str:
        if self.model._meta.db_table == FILES:
            return f"The stored file {self.name}"
        return f"The {self.field.replace('_', ' ')} of {self.model._meta.verbose_name} {self.pk} ({self.name})"

    def still_wanted(self) -> bool:
        return rows_of(self.model).filter(pk=self.pk, **{self.field: self.name}).exists()


def models_at(migrations: list[Migration]) -> dict[str, Model]:
    """By table. Today's models would not fit a database that is yet to be migrated."""
    apps = MigrationLoader(None).project_state(migrations).apps
    found = apps.get_models(include_auto_created=True)
    return {model._meta.db_table: model for model in found if model._meta.managed and not model._meta.proxy}


def rows_of(model: Model) -> models.QuerySet:
    return models.QuerySet(model).order_by("pk")


def columns_of(model: Model) -> list[str]:
    return sorted(_fields(model))


def _fields(model: Model) -> dict[str, models.Field]:
    return {field.column: field for field in model._meta.local_concrete_fields if not field.generated}


def stored_files(tables: dict[str, Model]) -> list[Stored]:
    """Every one that a record names, which is all that release 0.1.0 knew, and every other whole one in their table."""
    found: dict[str, Stored] = {}
    for _, model in sorted(tables.items()):  # a file that a stream and its trial share is then known by the trial
        for field in model._meta.local_concrete_fields:
            if isinstance(field, models.FileField):
                found |= {one.name: one for one in _named(rows_of(model), field.name)}
    for one in _named(rows_of(tables[FILES]).filter(whole=True), "name") if FILES in tables else []:
        found.setdefault(one.name, one)
    return list(found.values())


def _named(rows: models.QuerySet, field: str) -> list[Stored]:
    return [Stored(rows.model, field, pk, name) for pk, name in rows.values_list("pk", field) if name]


@contextmanager
def snapshot() -> Iterator[None]:
    """Every read sees one moment, and holds up no writer."""
    connection.ensure_connection()
    mode = getattr(connection, "transaction_mode", None)
    connection.transaction_mode = "DEFERRED"  # type: ignore[attr-defined]  # SQLite's
    try:
        with transaction.atomic():
            if connection.vendor == "postgresql":
                connection.cursor().execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield
    finally:
        connection.transaction_mode = mode  # type: ignore[attr-defined]


def _as_text(value: object) -> str:
    """As each field's `to_python` reads it back, to the microsecond."""
    if isinstance(value, bytes | memoryview):
        return base64.b64encode(value).decode()
    if isinstance(value, datetime.timedelta):
        return duration_iso_string(value)
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def dump(model: Model) -> Iterator[bytes]:
    """A line of JSON for each row."""
    fields = _fields(model)
    for row in rows_of(model).values_list(*(fields[name].attname for name in columns_of(model))).iterator(20):
        yield json.dumps(row, default=_as_text, separators=(",", ":")).encode() + b"\n"


def load(model: Model, lines: Iterable[bytes]) -> int:
    """By plain INSERTs, so that no signal fires and no timestamp is renewed. Returns the count of rows."""
    fields, quote = [_fields(model)[name] for name in columns_of(model)], connection.ops.quote_name
    table, columns = quote(model._meta.db_table), ", ".join(map(quote, columns_of(model)))
    rows = (
        [
            None if value is None else field.get_db_prep_save(field.to_python(value), connection)
            for field, value in zip(fields, json.loads(line), strict=True)
        ]
        for line in lines
    )
    with connection.cursor() as cursor:
        if rows_of(model).exists():  # put there by a migration; the archive has them too
            cursor.execute(f"DELETE FROM {table}")
        while batch := list(islice(rows, _BATCH)):
            cursor.executemany(f"INSERT INTO {table} ({columns}) VALUES ({', '.join(['%s'] * len(fields))})", batch)
    return rows_of(model).count()


def last_id(model: Model) -> int:
    """The highest ever given. Were an erased patient's given again, the audit trail would name the wrong one."""
    if not isinstance(model._meta.pk, models.AutoField):
        return 0
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = %s", [model._meta.db_table])
        else:
            cursor.execute("SELECT pg_sequence_last_value(pg_get_serial_sequence(%s, %s))", _sequence(model))
        return max(cursor.fetchone()[0] or 0, rows_of(model).aggregate(last=models.Max("pk"))["last"] or 0)


def set_last_id(model: Model, last: int) -> None:
    with connection.cursor() as cursor:
        if last and connection.vendor == "sqlite":
            cursor.execute("DELETE FROM sqlite_sequence WHERE name = %s", [model._meta.db_table])
            cursor.execute("INSERT INTO sqlite_sequence (name, seq) VALUES (%s, %s)", [model._meta.db_table, last])
        elif last:
            cursor.execute("SELECT setval(pg_get_serial_sequence(%s, %s), %s)", [*_sequence(model), last])


def _sequence(model: Model) -> list[str]:
    return [connection.ops.quote_name(model._meta.db_table), model._meta.pk.column]
