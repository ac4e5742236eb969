"""Open any depth recording as a stream of frames."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path, PurePosixPath

from breathing.errors import Refusal
from breathing.frames import Frame, Recording, check_frame_size
from breathing.recordings import bristol, image_sequence
from breathing.recordings.file_tree import FileTree, open_tree
from breathing.recordings.formats import IMAGES, format_of
from breathing.recordings.rig import Side
from breathing.recordings.sides import find_sides

MAX_FRAMES = 60_000
_Opener = Callable[[], AbstractContextManager[Recording]]


@dataclass(frozen=True)
class Views:
    """What each camera recorded, not yet opened."""

    openers: dict[Side, _Opener]
    two_cameras: bool = False  # by its layout, even if the back is missing
    named: bool = True  # if not, which is the front is a guess
    rig: Callable[[], dict | None] = lambda: None  # reads rig.json


@contextmanager
def open_views(path: str | Path, max_frames: int = MAX_FRAMES) -> Iterator[Views]:
    def checked(opener: Callable[..., AbstractContextManager[Recording]], *arguments: object) -> _Opener:
        @contextmanager
        def opened() -> Iterator[Recording]:
            with opener(*arguments) as recording:
                _check_count(recording.frame_count or 0, max_frames)
                recording.frames = _checked(recording.frames, max_frames)
                yield recording

        return opened

    if format_of(Path(path)) != IMAGES:
        yield Views({"front": checked(_open_file, Path(path))})
        return
    with ExitStack() as stack:
        with _damage_refused():
            tree = stack.enter_context(open_tree(Path(path)))
        if (sides := find_sides(tree)) is None:
            yield Views({"front": checked(_open_place, tree, PurePosixPath())})
        else:
            openers = {side: checked(_open_place, tree, place) for side, place in sides.places.items()}
            yield Views(openers, True, sides.named, partial(_read_rig, tree))


@contextmanager
def open_recording(path: str | Path, side: Side = "front", max_frames: int = MAX_FRAMES) -> Iterator[Recording]:
    """Yield one camera's recording. Its frames have one size, and their times rise."""
    with open_views(path, max_frames) as views:
        if side not in views.openers:
            raise Refusal.of("no_back_camera")
        with views.openers[side]() as recording:
            yield recording


def _read_rig(tree: FileTree) -> dict | None:
    with _damage_refused():
        file = tree.find("rig.json")
        return image_sequence.read_json(tree.read(file), "rig.json", "rotation, translation_m") if file else None


@contextmanager
def _open_place(tree: FileTree, place: PurePosixPath) -> Iterator[Recording]:
    with ExitStack() as stack:
        with _damage_refused():
            inside = tree.under(place)
            files = [name for name in inside.openers if name.name.lower() != "rig.json"]
            if len(files) == 1 and files[0].suffix.lower() not in (".png", ".json", ".csv", ".txt"):
                recording = stack.enter_context(_open_file(stack.enter_context(tree.on_disk(files[0]))))
            else:
                recording = _open_images(inside)
        yield recording


@contextmanager
def _open_file(path: Path) -> Iterator[Recording]:
    with ExitStack() as stack:
        with _damage_refused():
            if (kind := format_of(path)) == IMAGES:
                recording = _open_images(stack.enter_context(open_tree(path)))
            else:
                recording = stack.enter_context(import_module(f"{__name__}.{kind.module}").read(path))
        yield recording


def _open_images(tree: FileTree) -> Recording:
    return (bristol if tree.find(bristol.TIMES_FILE) else image_sequence).from_tree(tree)


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except Refusal:
        raise
    except Exception as error:  # the zip, ROS and video libraries each fail in many ways on a broken file
        raise Refusal.of("recording_damaged") from error


def _check_count(frames: int, max_frames: int) -> None:
    if frames > max_frames:
        raise Refusal.of("too_many_frames", most=max_frames)


def _checked(frames: Iterator[Frame], max_frames: int) -> Iterator[Frame]:
    previous = None
    with _damage_refused():
        for count, frame in enumerate(frames, start=1):
            check_frame_size(*frame.depth.shape[::-1])
            _check_count(count, max_frames)
            if not math.isfinite(frame.time_s) or (previous and frame.time_s < previous.time_s):
                raise Refusal.of("clock_runs_backwards", frame=count)
            if previous and frame.depth.shape != previous.depth.shape:
                raise Refusal.of("frame_of_other_size", frame=count)
            if previous is None or frame.time_s > previous.time_s:  # cameras sometimes deliver a frame twice
                yield frame
            previous = frame
    if previous is None:
        raise Refusal.of("no_frames")
