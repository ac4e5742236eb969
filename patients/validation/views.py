from django.db import transaction
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from breathing.report.agreement import CHARTED, bland_altman, render_validation
from breathing.spirometry.measures import MEASURES
from breathing.validation.results import CURVE_HEADINGS, HEADINGS
from patients.models import Job, ValidationRun


def validation(request: HttpRequest) -> HttpResponse:
    jobs = Job.objects.filter(kind=Job.Kind.VALIDATION)
    if request.method == "POST":
        with transaction.atomic():
            if not jobs.unfinished().exists():
                Job.objects.create(kind=Job.Kind.VALIDATION)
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
                    name,
                    result,
                    [(MEASURES[key].label, bland_altman(key, result.measures[key], 200, 110)) for key in charted],
                )
            )
        context |= {
            "methods": methods,
            "headings": HEADINGS,
            "curve_headings": CURVE_HEADINGS,
            "simulated": run.validation.simulated,
        }
    return render(request, "validation/validation.html", context)


def validation_pdf(request: HttpRequest) -> HttpResponse:
    if (run := ValidationRun.objects.order_by("pk").last()) is None:
        raise Http404
    headers = {"Content-Disposition": 'attachment; filename="validation.pdf"'}
    return HttpResponse(render_validation(run.validation), content_type="application/pdf", headers=headers)
