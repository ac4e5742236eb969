"""What every page shows."""

from django.conf import settings
from django.http import HttpRequest
from django.utils.functional import SimpleLazyObject

from breathing.report.table import DISCLAIMER
from breathing.version import __version__
from patients.models import Clinic


def clinic(request: HttpRequest) -> dict[str, object]:
    return {
        "demo": settings.DEMO,
        "clinic_name": SimpleLazyObject(lambda: Clinic.current().name),
        "disclaimer": DISCLAIMER,
        "version": __version__,
    }
