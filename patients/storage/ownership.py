"""Keep the table of stored files in step with the records that name them."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import NamedTuple

from django.apps import apps
from django.core.files.storage import default_storage
from django.db import models, transaction
from django.utils import timezone

from patients.models import Patient, StoredFile, Stream, Trial

_AT_A_TIME = 500
_TO_BE_NAMED = timedelta(days=1)  # a file is stored just before its record is


class Column(NamedTuple):
    model: type[models.Model]
    field: str

    @property
    def owner(self) -> str:
        """The way from a record to its patient."""
        if self.model is Stream:
            return "acquisition__session__patient"
        return "patient" if hasattr(self.model, "patient") else "session__patient"

    @property
    def rows(self) -> models.QuerySet:
        return self.model._base_manager.filter(**{f"{self.field}__gt": ""}).order_by()


class Reference(NamedTuple):
    name: str
    field: str
    patient: int


def columns() -> list[Column]:
    """Every one that names stored files. A trial's come last, to have the last word on a file that a stream shares."""
    found = sorted(apps.get_app_config("patients").get_models(), key=lambda model: model is Trial)
    return [Column(one, f.name) for one in found for f in one._meta.fields if isinstance(f, models.FileField)]


def references(names: list[str]) -> Iterator[Reference]:
    for column in columns():
        for first in range(0, len(names), _AT_A_TIME):
            rows = column.rows.filter(**{f"{column.field}__in": names[first : first + _AT_A_TIME]})
            for name, patient in rows.values_list(column.field, column.owner):
                yield Reference(name, column.field, patient)


def claim_files(patient: Patient) -> None:
    """Make theirs every file that their records name, as after a record was moved to them."""
    for column in columns():
        named = column.rows.filter(**{column.owner: patient}).values(column.field)
        StoredFile.objects.filter(name__in=named).update(patient=patient)


def release(names: Iterable[str]) -> None:
    """Delete these files. One that a record still names, as trials can share one, passes to that record's patient."""
    names = list(names)
    wanted = {reference.name: reference.patient for reference in references(names)}
    for name in names:
        if name in wanted:
            StoredFile.objects.filter(name=name).update(patient=wanted[name])
        else:
            default_storage.delete(name)


def drop_if_unused(name: str | None) -> None:
    """For a file that a record has let go of. If this fails, housekeeping does it later."""
    if name:
        transaction.on_commit(lambda: release([name]), robust=True)


def drop_unused() -> None:
    """Those whose record was never saved, as when the server was killed while it stored them."""
    old = StoredFile.objects.filter(created_at__lt=timezone.now() - _TO_BE_NAMED).values_list("name", flat=True)
    release(old.difference(*(column.rows.values_list(column.field) for column in columns())))
