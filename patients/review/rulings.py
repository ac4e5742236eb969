"""The operator flags what a curve can hide, or overrules the software, and says why."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from breathing.spirometry.measures import MEASURES
from breathing.spirometry.quality import FAULTS, JUDGED, OBSERVABLE, VERDICTS
from patients import lineage
from patients.editing import EditForm, editing
from patients.models import Ruling, Staff, Trial
from patients.models.trial import SPOILS_A_PAIR
from patients.trials.submit import log_change

_CHOICES = [("", "As the rules say"), *((verdict, verdict.capitalize()) for verdict in VERDICTS)]


class RulingForm(EditForm):
    observed = forms.MultipleChoiceField(label="What you saw", required=False, widget=forms.CheckboxSelectMultiple)

    def __init__(self, trial: Trial, data: Any) -> None:
        last = trial.ruling
        initial = {"observed": last.observed, **last.verdicts, "entry": last.pk} if last else {}
        super().__init__(data, initial=initial)
        self.judged = repr(trial.result.judged) if trial.result else ""
        self.keys = JUDGED[trial.test_key]
        self.fields["observed"].choices = [  # type: ignore[attr-defined]
            (fault, label)
            for fault, label in OBSERVABLE.items()
            if set(FAULTS[fault]) & set(self.keys) and (trial.has_reading or fault not in SPOILS_A_PAIR)
        ]
        for key in self.keys:
            self.fields[key] = forms.ChoiceField(
                label=f"Count its {MEASURES[key].label}", choices=_CHOICES, required=False, widget=forms.RadioSelect
            )
        self.fields["reason"] = forms.CharField(
            max_length=200,
            help_text="It is kept with your name, and printed on the report.",
            error_messages={"required": "Enter the reason."},
        )

    def clean(self) -> None:
        if self.data.get("judged", self.judged) != self.judged:
            self.add_error(None, "The trial was corrected while you were judging it. Look at it again, then record.")


def overrule(request: HttpRequest, pk: int) -> HttpResponse:
    with editing(request, Trial, pk) as trial:
        return _overrule(request, trial)


def _overrule(request: HttpRequest, trial: Trial) -> HttpResponse:
    if trial.result is None:
        messages.warning(request, "This trial has no result to judge yet.")
        return redirect(trial)
    found, form = trial.result.measurement().quality, RulingForm(trial, request.POST or None)
    if form.is_valid():
        values = form.cleaned_data
        Ruling.objects.create(
            trial=trial,
            author=Staff.of(request),
            observed=values["observed"],
            verdicts={key: values[key] for key in form.keys if values[key]},
            found=found.faults if found else [],
            reason=values["reason"],
        )
        log_change(trial, "a trial's quality")
        words = f"Your judgement of trial {trial.number} is recorded."
        lineage.follow(trial.session.patient)
        if trial.is_pair and trial.is_spoilt:
            words += " Its pair is left out of the calibration."
        messages.success(request, words)
        return redirect("capture", trial.session_id) if "capturing" in request.GET else redirect(trial.session)
    context = {"patient": trial.session.patient, "session": trial.session, "trial": trial, "found": found}
    return render(request, "review/ruling.html", context | {"form": form, "simulated": trial.is_simulated})
