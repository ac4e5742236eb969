"""Celery's broker on one computer."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from django.conf import settings
from kombu.transport import sqlalchemy

from patients.models.operations import Lane

_LIVE_GLANCE_S, _LONG_GLANCE_S = 0.05, 1


class SqliteTransport(sqlalchemy.Transport):
    """Asks for a message when the file changes. Asking at every glance would keep an idle computer busy."""

    _empty_at_ns = 0

    def drain_events(self, connection: Any, timeout: float | None = None, **_: Any) -> None:
        file: Path = settings.BROKER_FILE
        deadline_s = time.monotonic() + (timeout or 0)
        if (changed_ns := file.stat().st_mtime_ns) != self._empty_at_ns:
            with suppress(TimeoutError):
                return super().drain_events(connection, timeout=0)
            self._empty_at_ns = changed_ns
        while file.stat().st_mtime_ns == changed_ns and time.monotonic() < deadline_s:
            time.sleep(_LIVE_GLANCE_S if Lane.LIVE in self.state.queue_index else _LONG_GLANCE_S)
        raise TimeoutError  # the worker then asks again
