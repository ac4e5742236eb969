"""Temporary files show patients too. Each process keeps its own in a folder that it holds a lock on while it lives."""

import os
import secrets
import shutil
import tempfile
from contextlib import suppress

from django.conf import settings
from filelock import BaseFileLock, FileLock

_held: list[BaseFileLock] = []


def _lock(name: str) -> BaseFileLock:
    return FileLock(settings.INCOMING_DIR / f"{name}.lock", timeout=0, thread_local=False)


def claim() -> None:
    """From now on this process's uploads and working copies go there, and not in the system's temporary folder."""
    drop_abandoned()
    folder = settings.INCOMING_DIR / secrets.token_hex(8)
    try:
        _held.append(_lock(folder.name))
        _held[-1].acquire(timeout=5)
        folder.mkdir(mode=0o700)
    except OSError:  # on a full disk it must still start, to say so
        folder = settings.INCOMING_DIR
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)


def drop_abandoned() -> None:
    """All that was left by processes that have ended, however they did."""
    for name in {path.name.removesuffix(".lock") for path in settings.INCOMING_DIR.glob("*")}:
        with suppress(OSError), _lock(name):  # a lock that is held raises Timeout, which is one
            shutil.rmtree(settings.INCOMING_DIR / name, ignore_errors=True)
            for leftover in (name, f"{name}.lock"):
                (settings.INCOMING_DIR / leftover).unlink(missing_ok=True)
