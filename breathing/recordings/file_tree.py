"""One view of the files in a folder or a zip. No picture is unpacked to disk."""

import io
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO

from breathing.errors import Refusal

MAX_FILES = 200_000
MAX_FILE_BYTES = 50_000_000
MAX_INNER_BYTES = 4_000_000_000  # of one recording's file inside a zip
MAX_UNPACKED_BYTES = 50_000_000_000
_MAX_DIRECTORY_BYTES = 160 * MAX_FILES


@dataclass(frozen=True)
class FileTree:
    openers: dict[PurePosixPath, Callable[[], IO[bytes]]]
    folder: Path | None = None  # None for a zip

    def under(self, place: PurePosixPath) -> "FileTree":
        depth = len(place.parts)
        return FileTree(
            {n: opener for n, opener in self.openers.items() if n.parts[:depth] == place.parts}, self.folder
        )

    @contextmanager
    def on_disk(self, name: PurePosixPath) -> Iterator[Path]:
        """For the readers that need a real file."""
        if self.folder:
            yield self.folder / name
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"recording{name.suffix}"
            with self.openers[name]() as packed, path.open("wb") as file:
                shutil.copyfileobj(packed, file)
            yield path

    def read(self, name: PurePosixPath) -> bytes:
        with self.openers[name]() as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise Refusal.of("file_too_large", name=name.name, most_mb=MAX_FILE_BYTES // 10**6)
        return data

    def find(self, file_name: str) -> PurePosixPath | None:
        """The one file of this name, at any depth and in any case."""
        found = [name for name in self.openers if name.name.lower() == file_name.lower()]
        if len(found) > 1:
            raise Refusal.of("several_recordings", count=len(found), file_name=file_name)
        return found[0] if found else None

    def images(self, folder: PurePosixPath) -> list[PurePosixPath]:
        """The PNGs directly in `folder`, with 2.png before 10.png."""
        wanted = str(folder).lower()
        found = [name for name in self.openers if name.suffix.lower() == ".png" and str(name.parent).lower() == wanted]
        return sorted(found, key=lambda name: [part.zfill(30) for part in re.split(r"(\d+)", name.stem.lower())])


@contextmanager
def open_tree(path: Path) -> Iterator[FileTree]:
    if path.is_dir():
        files = islice((file for file in path.rglob("*") if file.is_file()), MAX_FILES + 1)
        names = (file.relative_to(path).as_posix() for file in files)  # far smaller than a Path for each frame
        yield _tree({name: name for name in names}, lambda name: (path / name).open("rb"), path)
        return
    with _BoundedFile(io.FileIO(path)) as file, zipfile.ZipFile(file) as archive:
        file.most_bytes = None
        members = {member.filename.replace("\\", "/"): member for member in archive.infolist() if not member.is_dir()}
        _check_members(list(members.values()))
        yield _tree(members, archive.open)


class _BoundedFile(io.BufferedReader):
    """zipfile reads a directory in one go, and then makes an object of every entry."""

    most_bytes: int | None = _MAX_DIRECTORY_BYTES

    def read(self, size: int | None = -1) -> bytes:
        if self.most_bytes and size and size > self.most_bytes:
            raise Refusal.of("too_many_files", most=MAX_FILES)
        return super().read(size)


def _check_members(members: list[zipfile.ZipInfo]) -> None:
    """zipfile never gives more than the size that the directory states, so those sizes can be believed."""
    if any(member.flag_bits & 1 for member in members):
        raise Refusal.of("zip_password")
    # It unpacks the other kinds a whole block at a time, however much that comes to.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise Refusal.of("zip_compression")
    sizes = [member.file_size for member in members]
    if sum(sizes) > MAX_UNPACKED_BYTES or max(sizes, default=0) > MAX_INNER_BYTES:
        raise Refusal.of("zip_too_large", most_gb=MAX_UNPACKED_BYTES // 10**9, most_each_gb=MAX_INNER_BYTES // 10**9)


def _tree(entries: dict, opener: Callable, folder: Path | None = None) -> FileTree:
    if len(entries) > MAX_FILES:
        raise Refusal.of("too_many_files", most=MAX_FILES)
    return FileTree(
        {
            path: partial(opener, entry)
            for name, entry in entries.items()
            if not (path := PurePosixPath(name)).name.startswith(".") and "__MACOSX" not in path.parts
        },
        folder,
    )
