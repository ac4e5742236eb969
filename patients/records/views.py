from django.conf import settings
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone

from breathing.report import trends
from patients import lineage
from patients.audit import log
from patients.calibrations.standing import lapses_on
from patients.editing import editing
from patients.models import Capture, Clinic, Patient, Session, Staff, Station
from patients.paging import page_of
from patients.records.body import session_with_height_for
from patients.records.forms import PatientForm, SessionForm
from patients.records.search import find_patients
from patients.reports.history import changes_in, courses_of, history_of
from patients.reports.summary import summarise
from patients.review.signing import latest_signed, review_state
from patients.trials.progress import live_context
from patients.worklists.falls import falls_of
from patients.worklists.views import overview


def home(request: HttpRequest, searching: bool = False) -> HttpResponse:
    """The search is posted and kept in the session, so that no name appears in a URL."""
    if not Staff.of(request).is_clinical:
        return redirect("staff")
    if request.method == "POST":
        request.session["search"] = request.POST.get("search", "").replace("\0", "").strip()[:100]
        return redirect("search")
    query = request.session.get("search", "") if searching else ""
    page = page_of(find_patients(query), request.GET.get("page"), 20)
    return render(request, "records/home.html", {"query": query, "page": page} | ({} if query else overview()))


def edit_patient(request: HttpRequest, pk: int | None = None) -> HttpResponse:
    stored = get_object_or_404(Patient, pk=pk) if pk else None
    with editing(request, Patient, pk) as locked:  # a copy: the form changes its instance even when it fails
        form = PatientForm(request.POST or None, instance=locked or Patient(simulated=settings.DEMO))
        if form.is_valid():
            what, fields = ("the patient's details", form.changes) if stored else ("registration", "")
            log.changed(what, form.save().pk, fields)
            messages.success(request, "Details saved." if stored else "Patient registered.")
            return redirect(form.instance)
    return render(request, "records/patient_form.html", {"form": form, "patient": stored})


def patient(request: HttpRequest, pk: int) -> HttpResponse:
    patient = get_object_or_404(Patient, pk=pk)
    context = live_context(patient)
    history = history_of(patient)
    courses = courses_of(history)
    context |= {
        "history": [(summary, review_state(summary)) for summary in history],
        "trends": [(course.label, trends.in_litres(course), trends.in_z_scores(course)) for course in courses],
        "trend_key": trends.KEY,
        "changes": changes_in(courses),
        "falls": falls_of(patient, courses),
        "calibration": (calibration := patient.calibration()),
        "check_on": lapses_on(calibration),
        "latest": history[0].session if history else None,
        "today": next((visit.session for visit in history if visit.session.date == timezone.localdate()), None),
        "simulated": any(visit.simulated for visit in history),
    }
    return render(request, "records/patient.html", context)


def new_session(request: HttpRequest, pk: int) -> HttpResponse:
    with editing(request, Patient, pk) as patient:
        initial: dict[str, object] = {"date": timezone.localdate(), "equation": Clinic.current().equation}
        if last := session_with_height_for(patient, timezone.localdate()):
            initial |= {"height_cm": last.height_cm, "weight_kg": last.weight_kg}
        session = Session(patient=patient, operator_id=request.user.pk)
        form = SessionForm(request.POST or None, instance=session, initial=initial)
        if form.is_valid():
            same = {name: getattr(session, name) for name in ("date", "height_cm", "weight_kg", "comments")}
            same["equation"] = session.equation or initial["equation"]
            if sent_before := patient.sessions.filter(trials=None, captures=None, **same).first():
                session = sent_before
            else:
                form.save()
                log.changed("a new session", pk)
            capturing = "capture" in request.POST and session.date == timezone.localdate()
            return redirect("capture", session.pk) if capturing else redirect(session)
    context = {"form": form, "patient": patient, "last": last, "can_capture": _has_a_camera()}
    return render(request, "records/session_form.html", context)


def test_now(request: HttpRequest, pk: int) -> HttpResponse:
    """The shortest way to the camera: today's session if there is one, and otherwise its form."""
    today = get_object_or_404(Patient, pk=pk).sessions.filter(date=timezone.localdate()).first()
    if today is None:
        return redirect("new_session", pk)
    return redirect("capture", today.pk) if _has_a_camera() else redirect(today)


def _has_a_camera() -> bool:
    return Station.objects.exclude(paired_at=None).exists()


def edit_session(request: HttpRequest, pk: int) -> HttpResponse:
    with editing(request, Session, pk) as session:
        form = SessionForm(request.POST or None, instance=session)
        if form.is_valid():
            log.changed("a session's details", session.patient_id, form.changes)
            form.save()
            lineage.follow(session.patient)  # its date decides which pairs measure it
            return redirect(session)
    return render(request, "records/session_form.html", {"form": form, "patient": session.patient, "editing": True})


def session(request: HttpRequest, pk: int) -> HttpResponse:
    session = get_object_or_404(Session, pk=pk)
    context = live_context(session.patient)
    summary = summarise(session)
    context |= {"session": session, "summary": summary, "simulated": summary.simulated}
    review, is_today = review_state(summary), session.date == timezone.localdate()
    context |= {"review": review, "signed": latest_signed(session), "is_today": is_today}
    context["can_capture"] = is_today and _has_a_camera()
    context["testing"] = not summary.has_results or (is_today and review != Session.Review.SIGNED)
    context["unsent"] = session.captures.filter(state__in=Capture.OPEN, trial=None).select_related("station")
    return render(request, "records/session.html", context | {"calibration": session.patient.calibration()})
