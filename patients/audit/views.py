import datetime
from collections.abc import Iterator
from typing import Any

from django import forms
from django.db.models import OuterRef, QuerySet, Subquery
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.shortcuts import redirect, render
from django.utils import timezone

from patients.audit import log
from patients.audit.trail import trail_of
from patients.csv_writer import CsvWriter
from patients.downloads import written
from patients.fields import PastDateField
from patients.models import AuditEntry, Patient

_PAGE = 100
_COLUMNS = ["at", "username", "address", "action", "what", "patient_number", "path", "record_number"]


class SearchForm(forms.Form):
    username = forms.CharField(required=False, max_length=150)
    patient = forms.CharField(
        required=False, max_length=40, label="Record number", help_text="Or, for an erased patient, #12"
    )
    action = forms.ChoiceField(required=False, choices=[("", "Any"), *AuditEntry.Action.choices])
    since = PastDateField(required=False, label="From", what="the start")
    until = PastDateField(required=False, label="To", what="the end")

    def clean_patient(self) -> list[int]:
        number = self.cleaned_data["patient"]
        if found := number and Patient.with_record_number(number):
            return found.all_keys
        if number.startswith("#") and number[1:].isdecimal() and len(number) < 18:
            return [int(number[1:])]
        if number:
            raise forms.ValidationError("No patient has this record number.")
        return []

    def entries(self) -> QuerySet[AuditEntry]:
        def start_of(day: datetime.date | None, later: int = 0) -> datetime.datetime | None:
            midnight = day and datetime.datetime.combine(day + datetime.timedelta(later), datetime.time())
            return timezone.make_aware(midnight) if isinstance(midnight, datetime.datetime) else None

        if not self.is_valid():
            return AuditEntry.objects.none()
        values = self.cleaned_data
        wanted: dict[str, Any] = {"username": values["username"], "action": values["action"]}
        wanted |= {"at__gte": start_of(values["since"]), "at__lt": start_of(values["until"], 1)}
        entries = AuditEntry.objects.filter(**{name: value for name, value in wanted.items() if value}).order_by("-pk")
        return entries.filter(trail_of(values["patient"])) if values["patient"] else entries


def _named(entries: QuerySet[AuditEntry]) -> Iterator[dict[str, Any]]:
    """With each patient's record number of today. An erased one has only the key by which a search finds them."""
    merged = {key: kept.record_number for kept in Patient.objects.exclude(merged=[]) for key in kept.all_keys}
    number = Subquery(Patient.objects.filter(pk=OuterRef("patient_number")).values("record_number"))
    for entry in map(dict[str, Any], entries.annotate(record_number=number).values().iterator()):
        if (key := entry["patient_number"]) and not entry["record_number"]:
            entry |= {"record_number": merged.get(key, f"#{key}"), "erased": key not in merged}
        yield entry | {"did": AuditEntry.Action(entry["action"]).label}


def audit(request: HttpRequest) -> HttpResponseBase:
    """The search is posted and kept in the session, so that no record number appears in a URL."""
    if request.method == "POST":
        form = SearchForm(request.POST)
        request.session["audit"] = {name: text[:150] for name, text in request.POST.items() if "csrf" not in name}
        if "download" in request.POST and form.is_valid():
            rows = _named(form.entries())
            download = written(
                lambda file: CsvWriter(file, _COLUMNS).write(rows), "audit-log.csv", "text/csv; charset=utf-8"
            )
            log.record(log.Action.EXPORTED, "the audit log")
            return download
        return redirect("audit")
    form, before = SearchForm(request.session.get("audit", {})), request.GET.get("before", "")
    entries = form.entries().filter(pk__lt=before) if before.isdecimal() and len(before) < 18 else form.entries()
    shown = list(_named(entries[: _PAGE + 1]))
    older = shown[_PAGE - 1]["id"] if len(shown) > _PAGE else None
    return render(request, "audit/audit.html", {"form": form, "entries": shown[:_PAGE], "older": older})
