"""The downloads."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render

from patients.downloads import attachment, streamed
from patients.exchange import spreadsheets
from patients.exchange.fhir import session_bundle
from patients.exchange.research import write_research_export
from patients.models import Patient, Session
from patients.reports.history import history_of
from patients.reports.summary import Summary, summarise

_RESULTS = spreadsheets.IDENTITY_COLUMNS + spreadsheets.BODY_COLUMNS + spreadsheets.RESULT_COLUMNS
_CURVES = ["record_number", "date", *spreadsheets.CURVE_COLUMNS]


def _csv(
    name: str, columns: list[str], rows_of: Callable[[Summary], Iterator[spreadsheets.Record]], of: Iterable[Summary]
) -> HttpResponseBase:
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the response closes it)
    writer = spreadsheets.CsvWriter(file, columns)
    for summary in of:
        identity = spreadsheets.identity_of(summary)
        writer.write(row | identity for row in rows_of(summary))
    return streamed(file, name, "text/csv; charset=utf-8")


def session_results(request: HttpRequest, pk: int) -> HttpResponseBase:
    summary = summarise(get_object_or_404(Session, pk=pk))
    return _csv(f"results-of-session-{pk}.csv", _RESULTS, spreadsheets.results_of, [summary])


def session_curves(request: HttpRequest, pk: int) -> HttpResponseBase:
    summary = summarise(get_object_or_404(Session, pk=pk))
    return _csv(f"curves-of-session-{pk}.csv", _CURVES, spreadsheets.curves_of, [summary])


def patient_results(request: HttpRequest, pk: int) -> HttpResponseBase:
    history = history_of(get_object_or_404(Patient, pk=pk))
    return _csv(f"results-of-patient-{pk}.csv", _RESULTS, spreadsheets.results_of, reversed(history))


def session_fhir(request: HttpRequest, pk: int) -> HttpResponse:
    summary = summarise(get_object_or_404(Session, pk=pk))
    if not summary.has_results:
        messages.warning(request, "There is no result to export yet.")
        return redirect(summary.session)
    content = json.dumps(session_bundle(summary), indent=1, allow_nan=False).encode()
    return attachment(content, f"session-{pk}.fhir.json", "application/fhir+json")


def clinic_exports(request: HttpRequest) -> HttpResponseBase:
    if request.POST.get("export") == "results":
        every = (summary for patient in Patient.objects.order_by("pk").iterator() for summary in history_of(patient))
        return _csv("results.csv", _RESULTS, spreadsheets.results_of, every)
    if request.POST.get("export") == "research":
        file = tempfile.TemporaryFile()  # noqa: SIM115 (the response closes it)
        write_research_export(file, "curves" in request.POST)
        return streamed(file, "research-export.zip", "application/zip")
    return render(request, "exchange/exports.html")
