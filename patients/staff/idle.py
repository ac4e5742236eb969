"""A login ends when nobody has used it for a while."""

import time

from django.conf import settings
from django.contrib.sessions.backends.base import SessionBase
from django.http import HttpRequest

_KEY = "active_at_s"
_NOTED_EVERY_S = 20  # each note is a write to the database


def has_lapsed(session: SessionBase) -> bool:
    return time.time() - session.get(_KEY, time.time()) > 60 * settings.IDLE_MINUTES


def note_activity(request: HttpRequest) -> None:
    """A page's own polling and pictures are nobody's activity."""
    accepted = request.headers.get("Accept", "text/html")
    by_a_person = request.method == "POST" or "text/html" in accepted or _KEY not in request.session
    if by_a_person and time.time() - request.session.get(_KEY, 0) > min(_NOTED_EVERY_S, 6 * settings.IDLE_MINUTES):
        request.session[_KEY] = time.time()
