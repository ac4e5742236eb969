"""Remove frames once the clinic's retention period is over. Traces and results stay."""

from datetime import timedelta

from django.db import models
from django.utils import timezone

from patients.audit import log
from patients.models import Clinic, Job, MonitoringSession, StoredFile
from patients.storage import ownership


def apply() -> None:
    if (days := Clinic.current().retention_days) is not None and (removed := remove_frames(days)):
        log.record(log.Action.ERASED, f"recordings over {days} days old ({removed})")


def overdue(days: int) -> list[models.QuerySet]:
    """Rows of every model that keeps frames. A patient with an analysis under way waits for the next time."""
    busy = Job.objects.unfinished().exclude(patient=None).values("patient")
    old = StoredFile.objects.filter(created_at__lt=timezone.now() - timedelta(days)).exclude(patient__in=busy)
    is_old = models.Exists(old.filter(name=models.OuterRef("recording")))
    return [column.rows.filter(is_old) for column in ownership.columns() if column.field == "recording"]


def count_overdue(days: int) -> int:
    """Of files, since a trial and its stream name the same one."""
    first, *rest = (rows.values("recording") for rows in overdue(days))
    return first.union(*rest).count()


def remove_frames(days: int) -> int:
    removed = set()
    for rows in overdue(days):
        emptied = {"recording": ""} | ({"first_picture": None} if rows.model is MonitoringSession else {})
        # The records first, so that none names a file that has gone.
        removed |= {
            name for pk, name in list(rows.values_list("pk", "recording")) if rows.filter(pk=pk).update(**emptied)
        }
    ownership.release(removed)
    return len(removed)
