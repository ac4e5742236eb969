"""The Celery application, and waking a worker through it."""

import logging
import queue
import threading
from functools import cache

from celery import Celery

from patients.models import Job
from worker.kinds import KINDS

app = Celery("pft")
app.config_from_object("django.conf:settings", namespace="CELERY")
logger = logging.getLogger(__name__)


def wake(kind: str) -> None:
    """Returns at once, so that no page waits for a broker that is down. Workers then find the job by themselves."""
    _outbox().put(kind)


def wake_now(kind: str) -> None:
    app.send_task(KINDS[kind].task, [str(kind)], queue=str(Job(kind=kind).lane), retry=False)


@cache
def _outbox() -> queue.SimpleQueue[str]:
    kinds: queue.SimpleQueue[str] = queue.SimpleQueue()

    def send() -> None:
        while kind := kinds.get():
            try:
                wake_now(kind)
            except Exception as error:
                logger.warning("The broker failed with %s. Jobs still run, a little later.", type(error).__name__)
                while not kinds.empty():
                    kinds.get()

    threading.Thread(target=send, daemon=True).start()
    return kinds
