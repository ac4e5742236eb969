"""A stored file's name, as in patient-12/RANDOM_CHECKSUM.csv. The record that names a file also vouches for it."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import PurePosixPath

from django.core.files.storage import Storage

CHUNK_BYTES = 1 << 20
_DIGITS = 32  # of SHA-256, which leaves the name within a FileField's 100 characters
_IN_A_STEM = re.compile(rf"_([0-9a-f]{{{_DIGITS}}})$")
_FOLDER = re.compile(r"patient-(\d+)/")


def checksum_of(chunks: Iterable[bytes | str]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk.encode() if isinstance(chunk, str) else chunk)
    return digest.hexdigest()[:_DIGITS]


def with_checksum(name: str, chunks: Iterable[bytes | str]) -> str:
    path = PurePosixPath(name)
    return str(path.with_stem(f"{path.stem}_{checksum_of(chunks)}"))


def checksum_in(name: str) -> str | None:
    """None for a file stored before names held one."""
    found = _IN_A_STEM.search(PurePosixPath(name).stem)
    return found[1] if found else None


def matches(name: str, chunks: Iterable[bytes]) -> bool:
    """A name with no checksum vouches only that the file is not empty."""
    expected, checksum = checksum_in(name), checksum_of(chunks)
    return checksum == expected if expected else checksum != checksum_of([])


def first_owner(name: str) -> int | None:
    """The key of the patient whom it was stored for. A merge or a move changes its row, but not its name."""
    found = _FOLDER.match(name)
    return int(found[1]) if found else None


def listed(store: Storage, patients: Iterable[int] | None = None) -> Iterator[str]:
    """What these patients' folders really hold, or everybody's."""

    def contents(folder: str) -> tuple[list[str], list[str]]:
        with suppress(FileNotFoundError):
            return store.listdir(folder)
        return [], []

    for folder in contents("")[0] if patients is None else [f"patient-{key}" for key in patients]:
        if first_owner(f"{folder}/"):
            yield from (f"{folder}/{name}" for name in contents(folder)[1] if not name.startswith("."))
