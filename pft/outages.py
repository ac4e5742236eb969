"""A full disk, or a service that is down, gets an answer that says so."""

import errno
import logging
import shutil
import sys
from collections.abc import Callable
from typing import Any

from django.conf import settings
from django.core.signals import got_request_exception
from django.db import InterfaceError, OperationalError
from django.http import HttpRequest

from patients.status.readings import RESERVE_BYTES, disk_has_room
from pft.middleware import Application, Scope, answer, body_bytes

_FULL = 507, "The server's disk is full. Ask its administrator to free some space, then try again."
_NO_DATABASE = 503, "The database cannot be reached just now. Wait a minute, then try again."
_NO_BUCKET = 503, "The store of recordings cannot be reached just now. Wait a minute, then try again."
_FORM_BYTES = 100_000
_FAULT = "pft.outage"
logger = logging.getLogger(__name__)


def _explain(error: BaseException | None) -> tuple[int, str] | None:
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return _FULL if full else _NO_BUCKET if error.errno == errno.EREMOTE else None
    if isinstance(error, OperationalError | InterfaceError):
        return _FULL if "No space" in str(error) or not disk_has_room() else _NO_DATABASE
    return None


def _note(request: HttpRequest, **_: Any) -> None:
    """Django makes its own page of every exception, in middleware too, and tells of it only by this signal."""
    getattr(request, "scope", {}).get(_FAULT, []).append(_explain(sys.exception()))


got_request_exception.connect(_note)


class ExplainedOutages:
    def __init__(self, application: Application) -> None:
        self._application = application

    async def __call__(self, scope: Scope, receive: Callable, send: Callable) -> None:
        explained: list[tuple[int, str] | None] = []
        started = unread = False

        async def receive_noting() -> dict[str, Any]:
            nonlocal unread
            unread = (message := await receive()).get("more_body", False)
            return message

        async def send_unless_explained(message: dict[str, Any]) -> None:
            nonlocal started
            if started or not any(explained):
                started = True
                await send(message)

        try:
            await self._application(scope | {_FAULT: explained}, receive_noting, send_unless_explained)
        except Exception as error:
            if started or not _explain(error):
                raise
            logger.exception("A request failed.")
            explained.append(_explain(error))
        if not started and (outage := next(filter(None, explained), None)):
            while unread:  # a browser reads no answer until it has sent everything
                await receive_noting()
            await answer(send, *outage)


class RoomToStore:
    """An upload is refused before it takes the room that the database needs."""

    def __init__(self, application: Application) -> None:
        self._application = application

    async def __call__(self, scope: Scope, receive: Callable, send: Callable) -> None:
        length = body_bytes(scope)
        # Twice its size: Django spools the body, then copies each file out of it.
        if length > _FORM_BYTES and shutil.disk_usage(settings.INCOMING_DIR).free < 2 * length + RESERVE_BYTES:
            logger.error("An upload was refused, because the data folder's disk is full.")
            while (await receive()).get("more_body"):
                pass
            await answer(send, *_FULL)
        else:
            await self._application(scope, receive, send)
