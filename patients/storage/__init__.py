"""Stored files, wherever they are kept: in the data folder, on a shared disk or in S3."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from django.conf import settings
from django.core.files.storage import FileSystemStorage
from django.db.models.fields.files import FieldFile


@contextmanager
def local_path(file: FieldFile) -> Iterator[Path]:
    """For a reader that needs a path. Only read it, and only inside the block: it may be a temporary copy."""
    if isinstance(file.storage, FileSystemStorage):
        yield Path(file.path)
        return
    with tempfile.NamedTemporaryFile(
        suffix=PurePath(file.name or "").suffix, dir=settings.FILE_UPLOAD_TEMP_DIR, delete=False
    ) as copy:
        path = Path(copy.name)
    try:
        with file.storage.open(file.name or "") as stored, path.open("wb") as out:
            shutil.copyfileobj(stored, out)
        yield path
    finally:
        path.unlink(missing_ok=True)
