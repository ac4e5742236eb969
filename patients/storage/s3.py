"""Files in an S3 bucket. Its faults are raised as OSError, as a disk's are."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from django.core.files import File
from storages.backends import s3

_IN_MEMORY_BYTES = 8 << 20  # by default a whole recording would be


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (Boto3Error, BotoCoreError, ClientError) as error:
        cause = error.response["Error"].get("Code") if isinstance(error, ClientError) else type(error).__name__
        raise OSError(errno.EREMOTE, f"The S3 bucket cannot be used ({cause})") from error


class S3Storage(s3.S3Storage):
    def __init__(self, **options: Any) -> None:
        patience = Config(connect_timeout=5, retries={"mode": "standard", "total_max_attempts": 3})
        super().__init__(max_memory_size=_IN_MEMORY_BYTES, file_overwrite=False, client_config=patience, **options)

    @_as_os_error()
    def _open(self, name: str, mode: str = "rb") -> File:
        file = super()._open(name, mode)
        file.seek(0)  # downloads it now, while a fault is still translated
        return file

    _save = _as_os_error()(s3.S3Storage._save)
    delete = _as_os_error()(s3.S3Storage.delete)
    exists = _as_os_error()(s3.S3Storage.exists)
    listdir = _as_os_error()(s3.S3Storage.listdir)
