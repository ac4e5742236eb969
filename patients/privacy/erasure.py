"""Remove every trace of one patient, but for the audit log, which holds none of their details."""

from django.conf import settings
from django.db import connection, models, transaction

from patients.capture.receiving import part_path
from patients.models import Capture, Patient, ValidationRun
from patients.privacy.holdings import Holdings, check_at_rest, files_of, holdings_of, pointing_at, rows_of
from patients.records import search_index


def erase(patient: Patient) -> None:
    with transaction.atomic():
        Patient.objects.select_for_update().get(pk=patient.pk)
        check_at_rest(patient)
        holdings = holdings_of(patient)
        # Files first: if one cannot be removed, the records that name it are still there to try again.
        for capture in Capture.objects.filter(session__patient=patient):
            part_path(capture).unlink(missing_ok=True)
        for submission in patient.monitoring_sessions.values_list("submission", flat=True):
            for half_received in (settings.DATA_DIR / "monitoring").glob(f"{submission}.*"):
                half_received.unlink()
        for name, file in files_of(holdings).items():
            file.storage.delete(name)
        if patient.calibrations.exists():  # a validation keeps each pair's values
            ValidationRun.objects.all().delete()
        _delete(holdings)
    _forget_deleted_rows()


def _delete(holdings: Holdings) -> None:
    """The rows guard each other against deletion, so they go all at once. Keys are checked at the commit."""
    for model, keys in holdings.items():
        for relation in pointing_at(model):
            if relation.on_delete is models.SET_NULL:
                for mentions in rows_of(relation.field.model, keys, relation.field.name):
                    mentions.update(**{relation.field.name: None})
        for rows in rows_of(model, keys):
            rows._raw_delete(rows.db)


def _forget_deleted_rows() -> None:
    """The search index keeps old words, and SQLite's log old pages, until each is told not to."""
    search_index.purge()
    if connection.vendor == "sqlite":
        with connection.cursor() as cursor:
            cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
