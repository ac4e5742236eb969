"""A trigram index of patients' search text, which the database keeps up by itself.

It only narrows a search, so one without it finds the same patients, more slowly. It is put in place after every
migration rather than by one, because SQLite loses a table's triggers whenever Django remakes that table.
"""

import logging
import sqlite3
from typing import Any

from django.db import DatabaseError, connection, transaction
from django.db.models import Q, TextField, Value
from django.db.models.expressions import RawSQL
from django.db.models.functions import Concat

_TABLE, _INDEX = "patients_patient", "patient_search"
_ADD = f"INSERT INTO {_INDEX}(rowid, search_text) VALUES (new.id, new.search_text);"
_DROP = f"INSERT INTO {_INDEX}({_INDEX}, rowid, search_text) VALUES ('delete', old.id, old.search_text);"
_TRIGGERS = {"added": ("INSERT", _ADD), "gone": ("DELETE", _DROP), "changed": ("UPDATE OF search_text", _DROP + _ADD)}
_REBUILD = f"INSERT INTO {_INDEX}({_INDEX}) VALUES ('rebuild')"
_IN_ORDER = f"CREATE INDEX IF NOT EXISTS {_INDEX}_order ON {_TABLE} (search_text, id)"
logger = logging.getLogger(__name__)


def _in_sqlite() -> bool:
    return connection.vendor == "sqlite" and sqlite3.sqlite_version_info >= (3, 34)  # the first with trigrams


def install(**_: Any) -> None:
    if _TABLE not in connection.introspection.table_names():
        return
    with connection.cursor() as cursor:
        if _in_sqlite():
            cursor.execute(f"SELECT count(*) FROM sqlite_master WHERE type = 'trigger' AND name GLOB '{_INDEX}_*'")
            if cursor.fetchone()[0] < len(_TRIGGERS):
                _install_in_sqlite()
        elif connection.vendor == "postgresql":
            cursor.execute(_IN_ORDER)
            try:
                with transaction.atomic():
                    cursor.execute("CREATE EXTENSION IF NOT EXISTS pg_trgm")
                    cursor.execute(
                        f"CREATE INDEX IF NOT EXISTS {_INDEX} ON {_TABLE} USING gin (search_text gin_trgm_ops) "
                        "WITH (fastupdate = off)"
                    )
            except DatabaseError:
                logger.warning("Search will be slow. Run CREATE EXTENSION pg_trgm in the database, then “pft migrate”.")


@transaction.atomic
def _install_in_sqlite() -> None:
    with connection.cursor() as cursor:
        cursor.execute(
            f"CREATE VIRTUAL TABLE IF NOT EXISTS {_INDEX} USING fts5(search_text, content={_TABLE}, content_rowid=id, "
            "tokenize='trigram case_sensitive 1', detail=none, columnsize=0)"
        )
        for name, (event, body) in _TRIGGERS.items():
            cursor.execute(f"CREATE TRIGGER IF NOT EXISTS {_INDEX}_{name} AFTER {event} ON {_TABLE} BEGIN {body} END")
        cursor.execute(_IN_ORDER)
        cursor.execute(_REBUILD)


def purge() -> None:
    """SQLite's index keeps fragments of a deleted name until it is built again."""
    if _in_sqlite():
        with connection.cursor() as cursor:
            cursor.execute(_REBUILD)


def holding(words: list[str]) -> Q:
    """Patients whose search text holds every word."""
    matches = Q(*[("search_text__contains", word) for word in words])
    trigrams = dict.fromkeys(word[at : at + 3] for word in words for at in range(len(word) - 2))
    if not (trigrams and _in_sqlite()):  # PostgreSQL turns to its index unasked
        return matches
    phrases = " ".join('"' + trigram.replace('"', '""') + '"' for trigram in trigrams)
    return matches & Q(pk__in=RawSQL(f"SELECT rowid FROM {_INDEX} WHERE {_INDEX} MATCH %s", [phrases]))


def sort_key(words: list[str]) -> Concat | str:
    """By name. Where trigrams help, an expression keeps PostgreSQL from walking through all the names in order."""
    indexed = connection.vendor == "postgresql" and any(len(word) >= 3 for word in words)
    return Concat("search_text", Value(""), output_field=TextField()) if indexed else "search_text"
