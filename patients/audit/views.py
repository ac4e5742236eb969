import datetime
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.shortcuts import redirect, render
from django.utils import timezone

from patients.audit import log
from patients.downloads import written
from patients.exchange.spreadsheets import CsvWriter
from patients.fields import PastDateField
from patients.models import AuditEntry, Patient
from patients.privacy.holdings import keys_of

_PAGE = 100
_COLUMNS = ["at", "username", "address", "action", "what", "patient_number", "path"]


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
            return keys_of(found)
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
        wanted |= {"patient_number__in": values["patient"]}
        wanted |= {"at__gte": start_of(values["since"]), "at__lt": start_of(values["until"], 1)}
        return AuditEntry.objects.filter(**{name: value for name, value in wanted.items() if value}).order_by("-pk")


def audit(request: HttpRequest) -> HttpResponseBase:
    """The search is posted and kept in the session, so that no record number appears in a URL."""
    if request.method == "POST":
        form = SearchForm(request.POST)
        request.session["audit"] = {name: text[:150] for name, text in request.POST.items() if "csrf" not in name}
        if "download" in request.POST and form.is_valid():
            rows = form.entries().values(*_COLUMNS).iterator()
            return written(
                lambda file: CsvWriter(file, _COLUMNS).write(rows), "audit-log.csv", "text/csv; charset=utf-8"
            )
        log.note(request, action=log.Action.VIEWED)
        return redirect("audit")
    form, before = SearchForm(request.session.get("audit", {})), request.GET.get("before", "")
    entries = form.entries().filter(pk__lt=before) if before.isdecimal() and len(before) < 18 else form.entries()
    shown = list(entries[: _PAGE + 1])
    numbers = dict(Patient.objects.filter(pk__in={e.patient_number for e in shown}).values_list("pk", "record_number"))
    numbers |= {key: kept.record_number for kept in Patient.objects.exclude(merged=[]) for key in keys_of(kept)}
    rows = [(entry, numbers.get(entry.patient_number or 0)) for entry in shown[:_PAGE]]
    older = shown[_PAGE - 1].pk if len(shown) > _PAGE else None
    return render(request, "audit/audit.html", {"form": form, "entries": rows, "older": older})
