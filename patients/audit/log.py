"""Write the audit log. The function that makes a change records it, in the same transaction. The gate records looks."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Any

from django.contrib.auth import signals
from django.http import HttpRequest
from django.utils import timezone

from patients.models import AuditEntry, Staff

Action = AuditEntry.Action
WHOLE_CLINIC = "the clinic's results"  # stored entries are found by these words, so they must stay
_SAME_LOOK = timedelta(minutes=5)  # a page that redraws itself is one look
_request: ContextVar[HttpRequest | None] = ContextVar("request", default=None)


@contextmanager
def on_behalf_of(request: HttpRequest) -> Iterator[None]:
    """Entries made within name its user and addresses. Any others are the system's own."""
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def _entry(action: str, what: str, patient: int | None, **known: str) -> AuditEntry:
    if request := _request.get():
        address = request.META.get("REMOTE_ADDR", "")[:45]
        known = {"username": request.user.get_username(), "address": address, "path": request.path[:200]} | known
    return AuditEntry(action=action, what=what[:300], patient_number=patient, **known)


def record(action: str, what: str, patient: int | None = None, detail: str = "") -> None:
    """`patient` is their key. The words must hold none of their details."""
    _entry(action, f"{what} ({detail})" if detail else what, patient).save()


def changed(what: str, patient: int | None = None, detail: str = "") -> None:
    record(Action.CHANGED, what, patient, detail)


def changed_each(what: str, patients: Iterable[int]) -> None:
    AuditEntry.objects.bulk_create((_entry(Action.CHANGED, what, key) for key in patients), batch_size=500)


def was_just_viewed(request: HttpRequest) -> bool:
    lately = AuditEntry.objects.filter(username=request.user.get_username(), at__gt=timezone.now() - _SAME_LOOK)
    return lately.filter(path=request.path[:200], action=Action.VIEWED).exists()


def _logged_in(user: Staff, **_: Any) -> None:
    _entry(Action.LOGGED_IN, "", None, username=user.username, path="").save()


def _logged_out(user: Staff | None, **_: Any) -> None:
    if user:
        _entry(Action.LOGGED_OUT, "", None, username=user.username, path="").save()


def _failed(credentials: dict[str, Any], **_: Any) -> None:
    """Only a real username is kept: people type their password into that box by mistake."""
    known = Staff.objects.filter(username=credentials.get("username") or "").values_list("username", flat=True).first()
    _entry(Action.FAILED_LOGIN, "" if known else "an unknown account", None, username=known or "", path="").save()


def connect() -> None:
    signals.user_logged_in.connect(_logged_in)
    signals.user_logged_out.connect(_logged_out)
    signals.user_login_failed.connect(_failed)
