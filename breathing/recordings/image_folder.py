"""A folder or zip of PNG frames, in either of the two layouts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from breathing.frames import Recording
from breathing.recordings import bristol, image_sequence
from breathing.recordings.file_tree import open_tree


@contextmanager
def read(path: Path) -> Iterator[Recording]:
    with open_tree(path) as tree:
        layout = bristol if tree.find(bristol.TIMES_FILE) else image_sequence
        yield layout.from_tree(tree)
