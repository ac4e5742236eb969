from functools import partial
from typing import Any

from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.views.decorators.http import require_POST

from breathing.errors import Refusal
from patients.audit import log
from patients.downloads import written
from patients.editing import EditForm
from patients.models import Clinic, Patient, SignedReport, Station, Stream, Trial
from patients.privacy import clock, erasure, merging, retention
from patients.privacy.export import write_patient_export
from patients.records.search import likely_duplicates


class _FindForm(forms.Form):
    record_number = forms.CharField(max_length=40, error_messages={"required": "Enter the record number."})

    def clean_record_number(self) -> Patient:
        if patient := Patient.with_record_number(self.cleaned_data["record_number"]):
            return patient
        raise forms.ValidationError("No patient has this record number.")


class _RetentionForm(EditForm, forms.ModelForm):
    retention_days = forms.IntegerField(
        label="Days to keep a recording's frames",
        help_text="Leave it empty to keep them for ever.",
        required=False,
        min_value=1,
        max_value=36500,
        widget=forms.TextInput({"inputmode": "numeric", "class": "short"}),
    )
    agreed = forms.BooleanField(label="Remove the recordings that are already older than this", required=False)

    class Meta:
        model = Clinic
        fields = ["retention_days"]

    def clean(self) -> None:
        days = self.cleaned_data.get("retention_days")
        count = retention.count_overdue(days) if days else 0
        if count and not self.cleaned_data["agreed"]:
            self.add_error("agreed", f"This removes {count} stored recordings for good. Tick the box to agree.")


def privacy(request: HttpRequest) -> HttpResponse:
    form = _FindForm(request.POST or None)
    if form.is_valid():
        return redirect("patient_privacy", form.cleaned_data["record_number"].pk)
    return render(request, "privacy/privacy.html", {"form": form, "days": Clinic.current().retention_days})


def retention_period(request: HttpRequest) -> HttpResponse:
    with transaction.atomic():
        form = _RetentionForm(request.POST or None, instance=Clinic.current(locked=True))
        if form.is_valid():
            days = form.save().retention_days
            clock.trust()  # the form has just counted what today's date removes
            log.changed("the retention period", detail=f"{days} days" if days else "for ever")
            messages.success(
                request, "Saved. Frames past the period are removed within the hour." if days else "Saved."
            )
            return redirect("privacy")
    return render(request, "privacy/retention.html", {"form": form, "today": timezone.localdate()})


def _counted(patient: Patient) -> dict[str, Any]:
    return {
        "patient": patient,
        "sessions": patient.sessions.count(),
        "trials": Trial.objects.filter(session__patient=patient).count(),
        "signed": SignedReport.objects.filter(session__patient=patient).count(),
    }


def patient_privacy(request: HttpRequest, pk: int) -> HttpResponse:
    patient = get_object_or_404(Patient, pk=pk)
    form = _FindForm(request.POST or None)
    form.fields["record_number"].label = "Record number of the duplicate"
    if form.is_valid():
        return redirect("merge_patients", pk, form.cleaned_data["record_number"].pk)
    alike = likely_duplicates(patient.family_name, patient.given_name, patient.birth_date)
    context = {"form": form, "alike": [other for other in alike if other != patient]}
    return render(request, "privacy/patient.html", _counted(patient) | context)


@require_POST
def export_patient(request: HttpRequest, pk: int) -> HttpResponseBase:
    patient = get_object_or_404(Patient, pk=pk)
    return written(partial(write_patient_export, patient), f"patient-{pk}.zip", "application/zip")


class _ConfirmForm(forms.Form):
    record_number = forms.CharField(max_length=40, error_messages={"required": "Enter the record number."})

    def __init__(self, patient: Patient, data: Any, label: str) -> None:
        super().__init__(data)
        self._number, self.fields["record_number"].label = patient.record_number, label

    def clean_record_number(self) -> None:
        if self.cleaned_data["record_number"].casefold() != self._number.casefold():
            raise forms.ValidationError(f"To go on, type {self._number}.")


def erase_patient(request: HttpRequest, pk: int) -> HttpResponse:
    patient = get_object_or_404(Patient, pk=pk)
    form = _ConfirmForm(patient, request.POST or None, "Type their record number to confirm")
    theirs = Stream.objects.filter(acquisition__session__patient=patient, state__in=Stream.OPEN)
    unsent = Station.objects.filter(cameras__streams__in=theirs).distinct()
    if form.is_valid():
        try:
            erasure.erase(patient)
        except Refusal as refusal:
            form.add_error(None, str(refusal))
        else:
            messages.success(request, f"The patient is erased. The audit log knows them only as #{pk}.")
            return redirect("privacy")
    return render(request, "privacy/erase.html", _counted(patient) | {"form": form, "unsent": unsent})


def merge_patients(request: HttpRequest, pk: int, other: int) -> HttpResponse:
    kept, duplicate = get_object_or_404(Patient, pk=pk), get_object_or_404(Patient, pk=other)
    form = _ConfirmForm(duplicate, request.POST or None, "Type the duplicate's record number to confirm")
    if form.is_valid():
        try:
            merging.merge(duplicate, kept)
        except Refusal as refusal:
            form.add_error(None, str(refusal))
        else:
            messages.success(request, "The two records are now one.")
            return redirect("patient_privacy", pk)
    differ = (kept.sex, kept.birth_date) != (duplicate.sex, duplicate.birth_date)
    context = {"patient": kept, "form": form, "both": [_counted(kept), _counted(duplicate)], "differ": differ}
    return render(request, "privacy/merge.html", context)
