"""The Celery application, and waking a worker through it."""

import logging
import queue
import threading
from functools import cache

from celery import Celery

TASK = "pft.look_for_jobs"
app = Celery("pft")
app.config_from_object("django.conf:settings", namespace="CELERY")
logger = logging.getLogger(__name__)


def wake(lane: str) -> None:
    """Returns at once, so that no page waits for a broker that is down. Workers then find the job by themselves."""
    _outbox().put(lane)


def wake_now(lane: str) -> None:
    app.send_task(TASK, queue=str(lane), retry=False)


@cache
def _outbox() -> queue.SimpleQueue[str]:
    lanes: queue.SimpleQueue[str] = queue.SimpleQueue()

    def send() -> None:
        while lane := lanes.get():
            try:
                wake_now(lane)
            except Exception as error:
                logger.warning("The broker failed with %s. Jobs still run, a little later.", type(error).__name__)
                while not lanes.empty():
                    lanes.get()

    threading.Thread(target=send, daemon=True).start()
    return lanes
