from typing import Any

from django.apps import AppConfig
from django.db import transaction
from django.db.models.signals import post_save


def _wake_after_commit(created: bool, **_: Any) -> None:
    from worker.tasks import wake

    if created:
        # Robust: if the broker fails, the job row is still there, and the next sweep wakes a worker.
        transaction.on_commit(wake, robust=True)


class WorkerConfig(AppConfig):
    name = "worker"

    def ready(self) -> None:
        post_save.connect(_wake_after_commit, sender="patients.Job")
