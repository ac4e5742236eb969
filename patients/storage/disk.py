"""Files on this computer's disk, or on a shared one."""

import os
from pathlib import Path

from django.core.files import File
from django.core.files.storage import FileSystemStorage

from patients.storage.checksums import Checksummed


def flush(path: Path) -> None:
    """See a file and its name on to the disk, so that a power cut cannot take them back."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class DiskStorage(Checksummed, FileSystemStorage):
    def _save(self, name: str, content: File) -> str:
        try:
            name = super()._save(name, content)  # type: ignore[misc]
            flush(Path(self.path(name)))
        except OSError:
            Path(self.path(name)).unlink(missing_ok=True)  # half a file, as on a full disk
            raise
        return name
