from functools import partial
from typing import Any

from django.apps import AppConfig
from django.db import transaction
from django.db.models.signals import post_save


def _wake_after_commit(instance: Any, created: bool, **_: Any) -> None:
    from worker.waking import wake

    if created:
        transaction.on_commit(partial(wake, instance.kind))


class WorkerConfig(AppConfig):
    name = "worker"

    def ready(self) -> None:
        post_save.connect(_wake_after_commit, sender="patients.Job")
