"""All of one patient's data in one zip, for the patient or for another clinic."""

import io
import shutil
import zipfile
from typing import IO

from django.core import serializers
from django.utils import timezone

from breathing.report.trends import render_history
from breathing.version import __version__
from patients.exchange import spreadsheets
from patients.models import AuditEntry, Patient, SignedReport
from patients.privacy.holdings import files_of, holdings_of, rows_of
from patients.reports.documents import history_report
from patients.reports.history import history_of

_ABOUT = """Everything that this clinic's Depth PFT {version} held about one patient on {day}. Format version 1.

history.pdf   the results over time
results.csv   every value
reports/      each signed report
records.jsonl every record, one on a line, including who looked at them and when
files/        the recordings, traces and spirometers' files that the records name
"""


def write_patient_export(patient: Patient, file: IO[bytes]) -> None:
    holdings, history = holdings_of(patient), history_of(patient)
    looks = AuditEntry.objects.filter(patient_number__in=[patient.pk, *(former["key"] for former in patient.merged)])
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open("records.jsonl", "w", force_zip64=True) as entry, io.TextIOWrapper(entry, "utf-8") as text:
            for rows in (looks, *(rows for model, keys in holdings.items() for rows in rows_of(model, keys))):
                if not rows.model._meta.auto_created:
                    serializers.serialize("jsonl", rows.iterator(100), stream=text)
        with archive.open("results.csv", "w", force_zip64=True) as entry:
            spreadsheets.write_results(entry, reversed(history))
        if any(summary.has_results for summary in history):
            archive.writestr("history.pdf", render_history(history_report(patient, history)))
        for report in SignedReport.objects.filter(session__patient=patient):
            archive.writestr(f"reports/session-{report.session_id}-version-{report.version}.pdf", bytes(report.pdf))
        missing = []
        for name, stored in files_of(holdings).items():
            if not stored.storage.exists(name):
                missing.append(f"\nMissing from the clinic's storage: {name}")
                continue
            with stored.storage.open(name) as source, archive.open(f"files/{name}", "w", force_zip64=True) as entry:
                shutil.copyfileobj(source, entry)
        archive.writestr("README.txt", _ABOUT.format(version=__version__, day=timezone.localdate()) + "".join(missing))
