"""Find patients, and notice when a new one is probably already registered."""

import datetime
from contextlib import suppress
from difflib import SequenceMatcher

from django.db.models import Q, QuerySet

from patients.models import Patient
from patients.models.patient import searchable
from patients.records.search_index import holding, sort_key

_DATE_FORMATS = ("%d %B %Y", "%d %b %Y", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y")


def find_patients(query: str) -> QuerySet[Patient]:
    """Those whose name and record number hold every word, or who were born on that date."""
    if not query:
        return Patient.objects.order_by("-active_at")
    words = searchable(query.replace(",", " ").replace("\0", "")).split()[:8]
    matches = holding(words)
    for date_format in _DATE_FORMATS:
        with suppress(ValueError):
            matches |= Q(birth_date=datetime.datetime.strptime(query, date_format).date())
    return Patient.objects.filter(matches).order_by(sort_key(words), "pk")


def likely_duplicates(family_name: str, given_name: str, birth_date: datetime.date) -> list[Patient]:
    """The same birthday with a similar name, or the same name with a birthday one slip away."""
    names = [name for name in map(searchable, (family_name, given_name)) if name]

    def similar_name(patient: Patient) -> bool:
        theirs = [name for name in map(searchable, (patient.family_name, patient.given_name)) if name]
        return any(SequenceMatcher(None, name, other).ratio() >= 0.8 for name in names for other in theirs)

    def similar_date(other: datetime.date) -> bool:
        agreeing = sum(a == b for a, b in zip(birth_date.timetuple()[:3], other.timetuple()[:3], strict=True))
        return agreeing >= 2 or (other.year, other.day, other.month) == birth_date.timetuple()[:3]

    same_day = filter(similar_name, Patient.objects.filter(birth_date=birth_date))
    same_name = Patient.objects.filter(holding(names), search_text__startswith=" ".join(names) + " ")
    return list(dict.fromkeys([*same_day, *(patient for patient in same_name if similar_date(patient.birth_date))]))
