"""Files on this computer's disk, or on a shared one."""

import errno
import os
from pathlib import Path

from django.conf import settings
from django.core.files import File
from django.core.files.storage import FileSystemStorage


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


class DiskStorage(FileSystemStorage):
    def _open(self, name: str, mode: str = "rb") -> File:
        try:
            return super()._open(name, mode)  # type: ignore[misc]
        except FileNotFoundError as error:
            # An outage, which passes, must not be taken for the loss of every file.
            if not (settings.MEDIA_ROOT.is_relative_to(settings.DATA_DIR) or any(settings.MEDIA_ROOT.glob("*"))):
                raise OSError(errno.EREMOTE, "The shared disk is empty or not mounted") from error
            raise

    def _save(self, name: str, content: File) -> str:
        try:
            name = super()._save(name, content)  # type: ignore[misc]
            flush(Path(self.path(name)))
        except OSError:
            Path(self.path(name)).unlink(missing_ok=True)  # half a file, as on a full disk
            raise
        return name
