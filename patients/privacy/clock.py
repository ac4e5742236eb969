"""Nothing is deleted for its age while the date is in doubt. A wrong clock and a long holiday look the same."""

from datetime import timedelta

from django.db import transaction
from django.utils import timezone
from django.utils.dateformat import format as format_date

from patients.models import AuditEntry, Clinic, StoredFile
from patients.models.operations import Chore

_JUMP = timedelta(days=4)  # longer than a long weekend
_BELIEVED_AFTER = timedelta(days=7)
_UNNOTICED = timedelta(hours=1)  # at most, between a jump and the next housekeeping


@transaction.atomic
def is_trusted() -> bool:
    """False after a jump, until the clock comes back, an administrator confirms the date, or it has run a week."""
    now, chores = timezone.now(), Chore.objects.in_bulk()
    jump, last = chores.get(Chore.CLOCK_JUMP), chores.get(Chore.RETENTION)
    before = last.done_at if last else AuditEntry.objects.order_by("pk").values_list("at", flat=True).last() or now
    jumped = jump and jump.done_at - _UNNOTICED
    if abs(now - before) <= _JUMP:
        if jumped:  # what was stored meanwhile bears a wrong date
            StoredFile.objects.filter(created_at__range=(jumped, jumped + _BELIEVED_AFTER)).update(created_at=now)
    elif not jump or now < jump.done_at - _UNNOTICED:
        dates = (format_date(timezone.localtime(moment), "j F Y") for moment in (before, now))
        problem = (
            "The server's date went from {} to {}, so old recordings are not being removed for a week. "
            "If the date is wrong, correct the clock. If it is right, save the retention period under Privacy."
        ).format(*dates) * (Clinic.current().retention_days is not None)
        Chore.objects.update_or_create(name=Chore.RETENTION, defaults={"done_at": before})
        Chore.objects.update_or_create(name=Chore.CLOCK_JUMP, defaults={"done_at": now, "problem": problem})
        return False
    elif now - jump.done_at < _BELIEVED_AFTER:
        return False
    trust()
    return True


def trust() -> None:
    Chore.objects.update_or_create(name=Chore.RETENTION, defaults={"done_at": timezone.now()})
    Chore.objects.filter(name=Chore.CLOCK_JUMP).delete()
