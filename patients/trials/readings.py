"""Add the spirometer's readings to a session's calibrating captures, several at once."""

from typing import Any

from django import forms
from django.core.files.base import ContentFile
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from breathing.errors import Refusal
from breathing.spirometers import parse_export
from patients.fields import SmallFileField
from patients.models import Session, Trial
from patients.records.checks import DoubtingForm
from patients.trials.reading_form import ReadingForm, doubts_about
from patients.trials.submit import correct_trial


class _RowForm(ReadingForm):
    def __init__(self, trial: Trial, data: Any, files: Any) -> None:
        initial = {"test": trial.test, "stage": trial.stage}
        super().__init__(data, files, prefix=f"trial{trial.pk}", initial=initial, session=trial.session, trial=trial)
        self.target, self.title = trial, f"Trial {trial.number}"
        self.fields["test"].disabled = self.fields["stage"].disabled = True

    @property
    def is_filled(self) -> bool:
        return bool(self.cleaned_data["spirometer_file"] or self.cleaned_data["typed_values"])


class _OneFileForm(DoubtingForm):
    one_file = SmallFileField(
        label="One file that holds them all",
        required=False,
        help_text="Its manoeuvres go to these trials in order, so it must hold just these. Or fill in each below.",
    )

    def __init__(self, rows: list[_RowForm], data: Any, files: Any) -> None:
        super().__init__(data, files)
        self._rows = rows

    def clean_one_file(self) -> ContentFile | None:
        upload = self.cleaned_data["one_file"]
        filled = any(row.is_valid() and row.is_filled for row in self._rows)
        if not upload:
            if not filled and all(row.is_valid() for row in self._rows):
                raise forms.ValidationError("Choose a file or type a value for at least one trial.")
            return None
        tests = {row.target.test_key for row in self._rows}
        if filled or len(tests) > 1:
            raise forms.ValidationError(
                "One file can serve only when the trials are of one test and have no other reading."
            )
        content = upload.read()
        try:
            count = len(parse_export(content, test := tests.pop()))
        except Refusal as refusal:
            raise forms.ValidationError(str(refusal)) from refusal
        if count != len(self._rows):
            raise forms.ValidationError(
                f"The file holds {count} manoeuvres, for {len(self._rows)} trials. "
                "Give it to each trial instead, with its number."
            )
        file, session = ContentFile(content, upload.name), self._rows[0].session
        doubts = [
            doubt
            for number, row in enumerate(self._rows, start=1)
            for doubt in doubts_about(file, test, row.target.stage, session, number, paired=True)
        ]
        self.raise_doubts("one_file", doubts)
        return file


def add_readings(request: HttpRequest, pk: int) -> HttpResponse:
    session = get_object_or_404(Session, pk=pk)
    sent = (request.POST, request.FILES) if request.method == "POST" else (None, None)
    rows = [_RowForm(trial, *sent) for trial in session.trials.all() if trial.awaits_reading]
    if not rows:
        return redirect(session)
    form = _OneFileForm(rows, *sent)
    if form.is_valid() and all(row.is_valid() for row in rows):
        one_file = form.cleaned_data["one_file"]
        for number, row in enumerate(rows, start=1):
            if one_file:
                correct_trial(row.target, spirometer_file=one_file, blow_number=number, typed_values={})
                one_file = row.target.spirometer_file  # stored once, so that they are known to share it
            elif row.is_filled:
                correct_trial(row.target, **row.cleaned_data)
        return redirect(session)
    context = {"patient": session.patient, "session": session, "form": form, "rows": rows}
    context["simulated_spirometer"] = session.acquisitions.filter(streams__camera_kind="simulated").exists()
    return render(request, "trials/readings.html", context | {"row_errors": any(row.errors for row in rows)})
