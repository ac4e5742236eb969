from django.db import transaction
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.dateformat import format as format_date

from breathing.report.agreement import CHARTED, KEY, bland_altman, method_title, render_validation
from breathing.report.sheets import Sheets
from breathing.spirometry.measures import MEASURES
from breathing.validation.results import CURVE_HEADINGS, HEADINGS
from patients.audit import log
from patients.downloads import attachment
from patients.models import Job, ValidationRun
from patients.reports.documents import letterhead


def validation(request: HttpRequest) -> HttpResponse:
    jobs = Job.objects.filter(kind=Job.Kind.VALIDATION)
    if request.method == "POST":
        with transaction.atomic():
            if not jobs.unfinished().exists():
                Job.objects.create(kind=Job.Kind.VALIDATION)
                log.changed("the validation")
        return redirect("validation")
    context: dict[str, object] = {
        "job": jobs.order_by("pk").last(),
        "run": (run := ValidationRun.objects.order_by("pk").last()),
    }
    if run:
        methods = []
        for name, result in run.validation.methods.items():
            charted = [key for key in CHARTED if key in result.measures]
            methods.append(
                (
                    method_title(name),
                    result,
                    [(MEASURES[key].label, bland_altman(key, result.measures[key], 200, 110)) for key in charted],
                )
            )
        context |= {
            "methods": methods,
            "key": KEY,
            "headings": HEADINGS,
            "curve_headings": CURVE_HEADINGS,
            "simulated": run.validation.simulated,
        }
    return render(request, "validation/validation.html", context)


def validation_pdf(request: HttpRequest) -> HttpResponse:
    if (run := ValidationRun.objects.order_by("pk").last()) is None:
        raise Http404
    details = {"Run": format_date(timezone.localtime(run.created_at), "j F Y")}
    return attachment(render_validation(run.validation, Sheets(**letterhead(), details=details)), "validation.pdf")
