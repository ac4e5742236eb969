from collections.abc import Callable

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from breathing.errors import Refusal
from patients.editing import editing
from patients.models import MonitoringSession, Patient, Session, Trial
from patients.moving import moves
from patients.moving.forms import MoveForm, TrialsMoveForm


def move_trial(request: HttpRequest, pk: int) -> HttpResponse:
    with editing(request, Trial, pk) as trial:
        session, form = trial.session, TrialsMoveForm(trial.session, request.POST or None)
        trials = sorted([trial, *trial.other_blows()], key=lambda one: one.number)
        what = f"trial{'s' * (len(trials) > 1)} {', '.join(str(one.number) for one in trials)}"
        if _moved(request, form, lambda to: moves.move_trials(session, trials, form.session)):
            return redirect(form.session)
    context = {"patient": session.patient, "session": session, "form": form, "what": what}
    return render(request, "moving/move.html", context | {"one_file": len(trials) > 1})


def move_session(request: HttpRequest, pk: int) -> HttpResponse:
    with editing(request, Session, pk) as session:
        form = TrialsMoveForm(session, request.POST or None)
        if _moved(request, form, lambda to: moves.move_session(session, form.session)):
            return redirect(form.session)
    context = {"patient": session.patient, "session": session, "form": form, "what": "this session"}
    return render(request, "moving/move.html", context)


def move_monitoring(request: HttpRequest, pk: int) -> HttpResponse:
    with editing(request, MonitoringSession, pk) as session:
        form = MoveForm(session.patient, session.date, request.POST or None)
        if _moved(request, form, lambda to: moves.move_monitoring(session, to)):
            return redirect(session)
    context = {"patient": session.patient, "form": form, "what": "this monitoring session"}
    return render(request, "moving/move.html", context)


def _moved(request: HttpRequest, form: MoveForm, move: Callable[[Patient], None]) -> bool:
    if not (form.is_confirmed() and form.patient):
        return False
    try:
        move(form.patient)
    except Refusal as refusal:
        form.add_error(None, str(refusal))
        return False
    messages.success(request, "Moved. The results of both records are being brought up to date.")
    return True
