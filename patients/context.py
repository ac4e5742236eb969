"""What every page shows."""

from django.conf import settings
from django.http import HttpRequest

from breathing.report.table import DISCLAIMER
from breathing.version import __version__


def clinic(request: HttpRequest) -> dict[str, object]:
    return {
        "demo": settings.DEMO,
        "clinic_name": settings.CLINIC_NAME,
        "disclaimer": DISCLAIMER,
        "version": __version__,
    }
