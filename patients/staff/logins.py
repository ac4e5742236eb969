"""Reach into every login that the database holds, idle and expired ones too."""

from collections.abc import Iterator

from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.backends.db import SessionStore
from django.contrib.sessions.models import Session
from django.db.models import QuerySet

from patients.models import Staff

_SEARCHES = {"search", "audit"}  # kept in the session so that they appear in no address


def _logins() -> Iterator[tuple[QuerySet[Session], dict]]:
    for login in list(Session.objects.all()):
        yield Session.objects.filter(pk=login.pk), login.get_decoded()


def log_out_elsewhere(account: Staff, here: str | None) -> None:
    for row, values in _logins():
        if values.get(SESSION_KEY) == str(account.pk):
            row.exclude(pk=here).delete()


def forget_searches() -> None:
    for row, values in _logins():
        if _SEARCHES & set(values):
            row.update(session_data=SessionStore().encode({key: values[key] for key in set(values) - _SEARCHES}))
