"""The entries that concern one patient."""

from django.db.models import Q

from patients.audit.log import WHOLE_CLINIC, Action
from patients.models import AuditEntry, Patient


def trail_of(keys: list[int]) -> Q:
    """Their own, and each export of the whole clinic from their registration until any erasure."""
    own = Q(patient_number__in=keys)
    times = AuditEntry.objects.filter(own).order_by("at").values_list("at", flat=True)
    starts = [*times[:1], *Patient.objects.filter(pk__in=keys).values_list("created_at", flat=True)]
    if not starts:
        return own
    exports = Q(patient_number=None, action=Action.EXPORTED, what__startswith=WHOLE_CLINIC, at__gte=min(starts))
    erased = times.filter(action=Action.ERASED).last()
    return own | (exports & Q(at__lte=erased) if erased else exports)
