from django.conf import settings
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.utils.dateformat import format as format_date

from breathing.report.pdf import Report, render_pdf
from patients.models import Session, Trial
from patients.reports.summary import Summary, summarise


def session_pdf(request: HttpRequest, pk: int) -> HttpResponse:
    return _download(request, summarise(get_object_or_404(Session, pk=pk)), f"lung-function-report-{pk}")


def trial_pdf(request: HttpRequest, pk: int) -> HttpResponse:
    trial = get_object_or_404(Trial, pk=pk)
    return _download(request, summarise(trial.session, [trial]), f"lung-function-trial-{pk}")


def _download(request: HttpRequest, summary: Summary, name: str) -> HttpResponse:
    if not summary.has_results:
        messages.warning(request, "There is no result to report yet.")
        return redirect(summary.session)
    headers = {"Content-Disposition": f'attachment; filename="{name}.pdf"'}
    return HttpResponse(render_pdf(_report(summary)), content_type="application/pdf", headers=headers)


def _report(summary: Summary) -> Report:
    session, patient = summary.session, summary.session.patient
    details = {
        "Record number": patient.record_number,
        "Date of birth": format_date(patient.birth_date, "j F Y"),
        "Age": f"{int(10 * session.age_years) / 10:.1f} years",
        "Sex at birth": patient.get_sex_display(),
        "Test date": format_date(session.date, "j F Y"),
        "Height": f"{session.height_cm:g} cm",
        "Weight": f"{session.weight_kg:g} kg",
        "BMI": f"{session.weight_kg / (session.height_cm / 100) ** 2:.1f} kg/m²",
        "Operator": str(session.operator or "Not recorded"),
    }
    used = {trial.result.calibration for trial, counted in summary.trials if counted and trial.result}
    if calibrations := sorted(filter(None, used), key=lambda calibration: calibration.pk):
        last_pair = calibrations[-1].trials.latest("session__date")
        details["Camera calibrated"] = format_date(last_pair.session.date, "j F Y")
    warnings = list(summary.cautions)
    if unfinished := [str(trial.number) for trial, counted in summary.trials if not counted and not trial.withdrawn]:
        warnings.append(f"Not included, as there is no result: trial {', '.join(unfinished)}.")
    return Report(
        summary.pre,
        summary.post,
        clinic=settings.CLINIC_NAME,
        patient=patient.name,
        identity=patient.record_number,
        details=details,
        predictions=summary.predictions,
        trials={
            f"Trial {trial.number}" + " (post)" * (trial.stage == Trial.Stage.POST): counted
            for trial, counted in summary.trials
            if counted
        },
        warnings=warnings,
        comments=session.comments,
        simulated=summary.simulated,
    )
