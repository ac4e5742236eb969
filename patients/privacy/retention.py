"""Remove frames once the clinic's retention period is over. Traces and results stay."""

from datetime import timedelta

from django.apps import apps
from django.core.management import call_command
from django.db import models
from django.utils import timezone

from patients.audit import log
from patients.models import Clinic, HeldFile, Job, MonitoringSession


def housekeep() -> None:
    HeldFile.drop_abandoned()
    call_command("clearsessions")
    if (days := Clinic.current().retention_days) is not None and (removed := remove_frames(days)):
        log.record(None, log.Action.ERASED, f"recordings over {days} days old ({removed})")


def overdue(days: int) -> list[models.QuerySet]:
    """Rows of every model that keeps frames. A patient with an analysis under way waits for the next time."""
    busy = Job.objects.unfinished().exclude(patient=None).values("patient")
    found = []
    for model in apps.get_app_config("patients").get_models():
        fields = {field.name for field in model._meta.fields}
        if "recording" in fields:
            owner = "patient__in" if "patient" in fields else "session__patient__in"
            old = model._base_manager.filter(created_at__lt=timezone.now() - timedelta(days))
            found.append(old.exclude(recording="").exclude(**{owner: busy}))
    return found


def remove_frames(days: int) -> int:
    removed = 0
    for rows in overdue(days):
        storage = rows.model._meta.get_field("recording").storage
        emptied = {"recording": ""} | ({"first_picture": None} if rows.model is MonitoringSession else {})
        for pk, name in list(rows.values_list("pk", "recording")):
            if rows.filter(pk=pk).update(**emptied):  # first, so that no record names a file that has gone
                storage.delete(name)
                removed += 1
    return removed
