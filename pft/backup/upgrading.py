"""Bring the database's tables up to this version's."""

import os
import sys

from django.conf import settings
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from breathing.version import __version__
from pft.backup.writing import write_archive
from pft.database import migration_state

_UPGRADE_LOCK = 0x706674
_BACKUPS_KEPT = 2


def upgrade() -> None:
    """Migrate, after a backup of the database if there is anything to lose."""
    if connection.vendor == "postgresql":  # one host at a time; held until this connection closes
        connection.cursor().execute("SELECT pg_advisory_lock(%s)", [_UPGRADE_LOCK])
    try:
        applied, behind = migration_state()
        if applied and behind:
            settings.UPGRADE_BACKUP_DIR.mkdir(mode=0o700, exist_ok=True)
            path = settings.UPGRADE_BACKUP_DIR / f"before-{__version__}-{timezone.now():%Y%m%d-%H%M%S}.zip"
            write_archive(path, with_files=False)
            print(f"The database was backed up to {path}, and is being upgraded.", file=sys.stderr, flush=True)
        call_command("migrate", verbosity=0)
        # Only once it has worked, so that repeated failures never push out the copy from before the first.
        for older in sorted(settings.UPGRADE_BACKUP_DIR.glob("before-*"), key=os.path.getmtime)[:-_BACKUPS_KEPT]:
            older.unlink()
    finally:
        connection.close()
