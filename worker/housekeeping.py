"""What one host in the clinic does every hour."""

import logging
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from django.conf import settings
from django.db import connection
from django.db.models.functions import Now

from patients.models.operations import Chore, Worker
from patients.privacy.retention import housekeep

EVERY = timedelta(hours=1)
_ABANDONED = timedelta(days=1)
_UPGRADE_SETTLED = timedelta(days=30)  # a copy of the database still holds those erased since
logger = logging.getLogger(__name__)


def keep_house() -> None:
    """Each step is tried whatever became of the others, and the status page names those that failed."""
    failed = []
    for task, step in {"apply the retention period": housekeep, "remove leftovers": _drop_leftovers}.items():
        try:
            step()
        except Exception:
            logger.exception("Housekeeping failed.")
            failed.append(task)
    problem = f"Housekeeping could not {' or '.join(failed)}. See the worker's log." if failed else ""
    Chore.objects.filter(name=Chore.HOUSEKEEPING).update(problem=problem)
    connection.close()


def _drop_leftovers() -> None:
    Worker.objects.filter(seen_at__lt=Now() - _ABANDONED).delete()
    _drop_older(settings.FILE_UPLOAD_TEMP_DIR, "*", _ABANDONED)
    _drop_older(settings.UPGRADE_BACKUP_DIR, "before-*", _UPGRADE_SETTLED)


def _drop_older(folder: Path, pattern: str, age: timedelta) -> None:
    for path in folder.glob(pattern):
        with suppress(FileNotFoundError):
            if path.is_file() and time.time() - path.stat().st_mtime > age.total_seconds():
                path.unlink()
