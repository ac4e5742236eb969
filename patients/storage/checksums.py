"""A stored file's name ends in a checksum of its content. So the record that names a file also vouches for it."""

import hashlib
import re
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import IO, Any

from django.core.files import File
from django.core.files.storage import Storage

CHUNK_BYTES = 1 << 20
_DIGITS = 32  # of SHA-256, which leaves the name within a FileField's 100 characters
_IN_A_STEM = re.compile(rf"_([0-9a-f]{{{_DIGITS}}})$")


def checksum_of(chunks: Iterable[bytes | str]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk.encode() if isinstance(chunk, str) else chunk)
    return digest.hexdigest()[:_DIGITS]


def checksum_in(name: str) -> str | None:
    """None for a file stored before names held one."""
    found = _IN_A_STEM.search(PurePosixPath(name).stem)
    return found[1] if found else None


class Checksummed(Storage):
    def save(self, name: str | None, content: IO[Any], max_length: int | None = None) -> str:
        file = content if isinstance(content, File) else File(content, name)
        path = PurePosixPath(name or file.name or "")
        stem = f"{_IN_A_STEM.sub('', path.stem)}_{checksum_of(file.chunks(CHUNK_BYTES))}"
        return super().save(str(path.with_stem(stem)), file, max_length)

    def get_alternative_name(self, file_root: str, file_ext: str) -> str:
        """For a name that is taken or too long. The checksum stays at its end."""
        found = _IN_A_STEM.search(file_root)
        if found is None:
            return super().get_alternative_name(file_root, file_ext)
        return super().get_alternative_name(file_root[: found.start()], found[0] + file_ext)

    def restore(self, name: str, content: IO[bytes]) -> None:
        """Store a file under the very name that it had."""
        if self.exists(name):
            raise FileExistsError(17, "It is already there", name)
        super().save(name, File(content, name))
