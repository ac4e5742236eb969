"""One view of the files in a folder or a zip. No picture is unpacked to disk."""

import re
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
MAX_UNPACKED_BYTES = 4_000_000_000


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
                while block := packed.read(1 << 20):
                    if file.tell() > MAX_UNPACKED_BYTES:
                        raise Refusal(f"{name.name} is over {MAX_UNPACKED_BYTES // 10**9} GB. Record for less long.")
                    file.write(block)
            yield path

    def read(self, name: PurePosixPath) -> bytes:
        with self.openers[name]() as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise Refusal(f"{name.name} is larger than {MAX_FILE_BYTES // 10**6} MB. Remove it from the recording.")
        return data

    def find(self, file_name: str) -> PurePosixPath | None:
        """The one file of this name, at any depth and in any case."""
        found = [name for name in self.openers if name.name.lower() == file_name.lower()]
        if len(found) > 1:
            raise Refusal(f"This holds {len(found)} recordings (each with a {file_name}). Add them one at a time.")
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
        yield _tree({file.relative_to(path).as_posix(): file for file in files}, lambda file: file.open("rb"), path)
        return
    with zipfile.ZipFile(path) as archive:
        members = {member.filename.replace("\\", "/"): member for member in archive.infolist() if not member.is_dir()}
        if any(member.flag_bits & 1 for member in members.values()):
            raise Refusal("The zip is protected by a password. Zip the recording again without one.")
        yield _tree(members, archive.open)


def _tree(entries: dict, opener: Callable, folder: Path | None = None) -> FileTree:
    if len(entries) > MAX_FILES:
        raise Refusal(f"This holds more than {MAX_FILES:,} files. Choose the folder of one recording.")
    return FileTree(
        {
            path: partial(opener, entry)
            for name, entry in entries.items()
            if not (path := PurePosixPath(name)).name.startswith(".") and "__MACOSX" not in path.parts
        },
        folder,
    )
