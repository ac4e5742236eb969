"""Opening the clinic's database, and saying what is wrong with it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from django.db import Error as DatabaseError
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from breathing.errors import Refusal
from breathing.version import __version__
from pft import startup

Migration = tuple[str, str]  # an app, and a name
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR", "XX", "42P01", "42703")  # or a lost table or column


@contextmanager
def opened() -> Iterator[None]:
    """Start Django, and turn a fault in the database into a refusal."""
    if (marker := startup.data_folder() / startup.RESTORING_NAME).exists():
        raise Refusal(f"A restore into {marker.parent} has not finished. Wait for it, or run “pft restore” again.")
    startup.start_django()
    with refusing_faults():
        yield


@contextmanager
def refusing_faults() -> Iterator[None]:
    try:
        yield
    except DatabaseError as error:
        raise Refusal(f"The database cannot be used: {first_line(error)}. {remedy(error)}") from error


def remedy(error: Exception) -> str:
    """A backup is advised only for damage: restoring over a sound database would lose the work done since."""
    cause = error.__cause__ or error
    code = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None) or ""
    if isinstance(error, UnicodeError) or code.startswith(_DAMAGE):
        return "Restore a backup into a new folder."
    if connection.vendor == "postgresql":
        return "Check DATABASE_URL, that PostgreSQL is running, and its free disk space."
    return "Check the free disk space and the data folder's permissions, then try again."


def first_line(error: Exception) -> str:
    """PostgreSQL's further lines quote the record at fault."""
    return str(error).partition("\n")[0].rstrip(".")


def must_exist() -> None:
    """Before Django starts, which would make an empty clinic in the wrong folder."""
    folder = startup.data_folder()
    if not os.environ.get("DATABASE_URL") and not (folder / startup.SQLITE_NAME).exists():
        raise Refusal(f"There is no clinic in {folder}. Set PFT_DATA_DIR to its folder, or start one with “pft serve”.")


def migration_state() -> tuple[list[Migration], bool]:
    """Those that the database has had, and whether this version has more."""
    executor = MigrationExecutor(connection)
    applied, graph = sorted(executor.loader.applied_migrations), executor.loader.graph
    if any(key not in executor.loader.disk_migrations for key in applied):
        raise Refusal(
            f"The database was written by a later version than {__version__}. Upgrade Depth PFT on this host."
        )
    return applied, bool(executor.migration_plan(graph.leaf_nodes()))


def must_be_current() -> None:
    if migration_state()[1]:
        raise Refusal(f"The database is not ready for version {__version__}. Run “pft migrate” first.")
