"""Tell the front's recording from the back's, in a folder or zip that may hold both."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from breathing.errors import Refusal
from breathing.recordings.bristol import TIMES_FILE
from breathing.recordings.file_tree import FileTree
from breathing.recordings.formats import FORMATS
from breathing.recordings.rig import SIDES, Side

_SUFFIXES = {one.suffix for one in FORMATS}


@dataclass(frozen=True)
class Sides:
    places: dict[Side, PurePosixPath]  # a folder or a file for each
    named: bool = True  # if not, which is the front is a guess


def find_sides(tree: FileTree) -> Sides | None:
    """None for one camera's recording."""
    folders = sorted({name.parent for name in tree.openers if name.name.lower() == TIMES_FILE.lower()})
    if len(folders) == 2:
        for first, second in (folders, folders[::-1]):
            if _says(first, "front", second) or _says(second, "back|rear", first):
                return Sides({"front": first, "back": second})
        return Sides({"front": folders[0], "back": folders[1]}, named=False)
    candidates = {name for name in tree.openers if name.suffix.lower() in _SUFFIXES}
    candidates |= {above for folder in {name.parent for name in tree.openers} for above in (folder, *folder.parents)}
    places: dict[Side, PurePosixPath] = {}
    for side in SIDES:
        found = {place for place in candidates if place.stem.lower() == side}
        if len(outermost := [place for place in found if found.isdisjoint(place.parents)]) > 1:
            raise Refusal.of("several_of_one_side", count=len(outermost), side=side)
        if outermost:
            places[side] = outermost[0]
    if places and "front" not in places:
        raise Refusal.of("back_without_front")
    return Sides(places) if places else None


def _says(folder: PurePosixPath, word: str, other: PurePosixPath) -> bool:
    own = "/".join(part for part in folder.parts if part not in other.parts)
    return bool(re.search(word, own, re.IGNORECASE))
