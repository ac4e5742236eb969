"""A folder or zip of PNG frames, in either of the two layouts."""

from breathing.frames import Recording
from breathing.recordings import bristol, image_sequence
from breathing.recordings.file_tree import FileTree


def from_tree(tree: FileTree) -> Recording:
    return (bristol if tree.find(bristol.TIMES_FILE) else image_sequence).from_tree(tree)
