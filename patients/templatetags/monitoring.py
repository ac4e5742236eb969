from django import template
from django.db.models import QuerySet

from breathing.report.monitoring_words import length_of, method_label
from patients.models import Patient
from patients.monitoring.control import settle_all

register = template.Library()
register.filter("length_of", length_of)
register.filter("method_label", method_label)


@register.simple_tag
def monitoring_sessions(patient: Patient) -> QuerySet:
    settle_all(patient)  # nothing else would notice a camera's computer that has gone for good
    return patient.monitoring_sessions.select_related("result", "job").defer("result__stored", "first_picture")


@register.filter
def size(count_bytes: int) -> str:
    unit, scale = ("GB", 1e9) if count_bytes >= 1e9 else ("MB", 1e6) if count_bytes >= 1e6 else ("kB", 1e3)
    return f"{count_bytes / scale:.1f} {unit}"
