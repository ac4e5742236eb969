"""The clinics that released versions left behind, and what a data folder holds."""

import json
import re
import tarfile
from datetime import datetime
from pathlib import Path

from tests.support import query, run

CLINICS = sorted((Path(__file__).parent / "clinics").glob("*.tar.xz"))


def unpack(clinic, folder):
    with tarfile.open(clinic) as archive:
        archive.extractall(folder, filter="data")
    return json.loads((folder / "expected.json").read_text())


def succeed(*arguments, **variables):
    done = run(*arguments, "--json", **variables)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return json.loads(done.stdout)


def rows_in(folder):
    """Read with no help from the product. JSON is parsed, because PostgreSQL orders its keys afresh."""

    def parsed(value):
        if isinstance(value, str) and re.fullmatch(r"[\d-]{10} [\d:.]+", value):
            return datetime.fromisoformat(value)  # SQLite's own clock writes fewer zeros
        return json.loads(value) if isinstance(value, str) and value.startswith(("{", "[")) else value

    tables = [name for (name,) in query(folder, "select name from sqlite_master where type = 'table'")]
    own = ("sqlite_", "patient_search", "django_migrations", "patients_chore")
    return {
        table: [
            list(map(parsed, row)) for row in query(folder, f"select {_columns(folder, table)} from {table} order by 1")
        ]
        for table in tables
        if not table.startswith(own)
    }


def _columns(folder, table):
    columns = query(folder, f"select name from pragma_table_info('{table}') order by pk desc, name")
    return ", ".join(f'"{name}"' for (name,) in columns)


def files_in(folder):
    paths = [folder / "secret-key", *(folder / "files").rglob("*"), *folder.glob("station/token")]
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}
