"""Everything that is stored about one patient. It follows the models' relations, so a new model cannot be missed."""

from collections.abc import Iterator

from django.db import models
from django.db.models.fields.files import FieldFile

from breathing.errors import Refusal
from patients.models import Capture, MonitoringSession, Patient

Holdings = dict[type[models.Model], set]
_AT_A_TIME = 500


def holdings_of(patient: Patient) -> Holdings:
    """The keys of every row that points at the patient, directly or through others. A mere mention does not count."""
    found: Holdings = {Patient: {patient.pk}}
    unexplored: list[tuple[type[models.Model], set]] = [(Patient, {patient.pk})]
    while unexplored:
        model, keys = unexplored.pop()
        for relation in pointing_at(model):
            if relation.on_delete is not models.SET_NULL:
                owner = relation.field.model
                theirs = {
                    key
                    for rows in rows_of(owner, keys, relation.field.name)
                    for key in rows.values_list("pk", flat=True)
                }
                if new := theirs - found.setdefault(owner, set()):
                    found[owner] |= new
                    unexplored.append((owner, new))
    return {model: keys for model, keys in found.items() if keys}


def pointing_at(model: type[models.Model]) -> list[models.ManyToOneRel]:
    return [field for field in model._meta.get_fields(include_hidden=True) if isinstance(field, models.ManyToOneRel)]


def rows_of(model: type[models.Model], keys: set, field: str = "pk") -> Iterator[models.QuerySet]:
    ordered = sorted(keys)
    for first in range(0, len(ordered), _AT_A_TIME):
        yield model._base_manager.filter(**{f"{field}__in": ordered[first : first + _AT_A_TIME]})


def files_of(holdings: Holdings) -> dict[str, FieldFile]:
    """By name, since trials can share one."""
    files: dict[str, FieldFile] = {}
    for model, keys in holdings.items():
        if names := [field.name for field in model._meta.fields if isinstance(field, models.FileField)]:
            for rows in rows_of(model, keys):
                files |= {file.name: file for row in rows for name in names if (file := getattr(row, name))}
    return files


def check_at_rest(patient: Patient) -> None:
    live = Capture.objects.filter(session__patient=patient, state__in=Capture.LIVE)
    watched = patient.monitoring_sessions.filter(state__in=MonitoringSession.LIVE)
    if patient.jobs.unfinished().exists() or live.exists() or watched.exists():
        raise Refusal(f"{patient.name} is being recorded or analysed now. Wait until that is over, then try again.")
