"""Stored files, wherever they are kept: in the data folder, on a shared disk or in S3."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from django.core.files.storage import FileSystemStorage, Storage, storages
from django.db.models.fields.files import FieldFile

from breathing.errors import Refusal


class DamagedFile(Refusal):
    """A stored file is missing, or does not match its checksum."""


def store() -> Storage:
    """The bare disk or bucket, for backups and checks. Records use the default storage, which keeps each file's row."""
    return storages["store"]


@contextmanager
def local_path(file: FieldFile) -> Iterator[Path]:
    """For a reader that needs a path. Only read it, and only inside the block: it may be a temporary copy."""
    name = file.name or ""
    with file.storage.open(name) as checked:
        if isinstance(store(), FileSystemStorage):
            yield Path(store().path(name))
            return
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder, PurePath(name).name)).open("wb") as copy:
                shutil.copyfileobj(checked, copy)
            yield path
