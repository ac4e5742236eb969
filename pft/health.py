"""For a load balancer or a monitor. These need no login, and so say no more than "ok" or "failing"."""

import json
from collections.abc import Callable

from channels.db import database_sync_to_async

from patients.status import readings
from pft.middleware import Application, Scope, answer

_SERVING = {"database": readings.database_answers, "disk": readings.disk_has_room}
_CHECKS: dict[str, dict[str, Callable[[], bool]]] = {
    "/health/live": {},
    "/health/ready": _SERVING,
    "/health/all": _SERVING
    | {"redis": readings.redis_answers, "files": readings.storage_answers, "workers": readings.jobs_are_served},
}


class HealthChecks:
    """Ahead of Django, because a probe comes by plain HTTP and by any host name."""

    def __init__(self, application: Application) -> None:
        self._application = application

    async def __call__(self, scope: Scope, receive: Callable, send: Callable) -> None:
        checks = _CHECKS.get(scope["path"].rstrip("/"))
        if checks is None:
            return await self._application(scope, receive, send)
        passed = {name: await database_sync_to_async(check, thread_sensitive=False)() for name, check in checks.items()}
        words = {name: "ok" if ok else "failing" for name, ok in ({"status": all(passed.values())} | passed).items()}
        await answer(send, 200 if all(passed.values()) else 503, json.dumps(words), b"application/json")
