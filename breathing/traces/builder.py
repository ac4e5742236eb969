"""The one pass over the frames, the same for a file and a live camera."""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from breathing.chest import Chest, find_chest
from breathing.chest.view import View, lens_doubt, unseen_cause, view_of
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Box, Frame, Intrinsics, Recording
from breathing.traces.chest_wall import ChestWall
from breathing.traces.layout import PATCHES, PatchLayout
from breathing.traces.patch_grid import PatchGrid
from breathing.traces.room import Room
from breathing.traces.traces import Traces

_CHANNELS = (*ChestWall.channels, "room_mm")
_REFERENCE_FRAMES = 7
_SEARCH_EVERY_S, _SEARCH_FOR_S = 0.5, 30


class TraceBuilder:
    """Finds the chest in the first frames that show one, then reduces every frame to a row of numbers.

    A back has the outline of a chest, so each of two cameras has its own builder of this same kind.
    """

    def __init__(self, intrinsics: Intrinsics, skeleton_chest: Box | None = None) -> None:
        self.chest: Chest | None = None
        self.view: View | None = None
        self.frame_count = 0
        self.duration_s = 0.0
        self.shape = (0, 0)
        self._intrinsics, self._skeleton_chest = intrinsics, skeleton_chest
        self._start_s = self._next_search_s = 0.0
        self._waiting: list[Frame] = []
        self._wall: ChestWall | None = None
        self._grid: PatchGrid | None = None
        self._room: Room | None = None
        self._reference_m = np.empty(0)
        self._patch_rows = array("f")
        self._rows = array("d")

    def add(self, frame: Frame) -> None:
        if not self.frame_count:
            self._start_s, self.shape = frame.time_s, frame.depth.shape
        self.frame_count += 1
        self.duration_s = frame.time_s - self._start_s
        if self.chest:
            self._reduce(frame)
        elif self._next_search_s <= self.duration_s < _SEARCH_FOR_S:
            self._waiting.append(frame)
            if len(self._waiting) == _REFERENCE_FRAMES:
                self._search()

    def add_all(self, recording: Recording, progress: Callable[[float], None] | None = None) -> None:
        for frame in recording.frames:
            self.add(frame)
            if progress and recording.frame_count:
                progress(min(1.0, self.frame_count / recording.frame_count))
        if self._waiting:
            self._search()

    @property
    def layout(self) -> PatchLayout | None:
        return self._grid.layout if self._grid else None

    def rows_from(self, first: int) -> Iterator[tuple[float, np.ndarray, float]]:
        """The time, the trunk's patches and the room's shift in each reduced frame from this one on."""
        width, patches = 1 + len(_CHANNELS), PATCHES + 1
        for row in range(first, len(self._rows) // width):
            reduced = np.array(self._patch_rows[row * patches : (row + 1) * patches])
            yield (
                self._rows[row * width],
                PatchGrid.channels(reduced[None])["patches_mm"][0],
                self._rows[(row + 1) * width - 1],
            )

    @property
    def why_no_chest(self) -> str:
        cause = unseen_cause(self._reference_m, self._intrinsics) if self._reference_m.size else ""
        return cause or Finding("nobody_found")

    def traces(self, simulated: bool, warnings: list[str], own_clock: bool | None = None) -> Traces:
        if self.chest is None or self._grid is None or self.view is None:
            raise Refusal(self.why_no_chest, *warnings)
        doubts = lens_doubt(self.shape, self._intrinsics), *replace(self.view, own_clock=own_clock).advice
        warnings = [*warnings, *filter(None, doubts)]
        if self.chest.other_people:
            warnings.append(Finding("several_people"))
        time_s, *columns = np.array(self._rows).reshape(-1, 1 + len(_CHANNELS)).T
        channels = dict(zip(_CHANNELS, columns, strict=True))
        channels |= self._grid.channels(np.array(self._patch_rows).reshape(len(time_s), -1))
        snapshot_mm = (1000 * self._reference_m).round().clip(0, 65535).astype(np.uint16)
        return Traces(
            time_s,
            channels,
            self.chest,
            self._intrinsics,
            snapshot_mm,
            simulated,
            warnings,
            self._grid.layout,
            self._grid.arm_layout,
            float(self._start_s),
        )

    def _search(self) -> None:
        frames, self._waiting = self._waiting, []
        self._reference_m = steady_depth_m([frame.depth for frame in frames], self._intrinsics)
        self.chest = find_chest(self._reference_m, self._intrinsics, self._skeleton_chest)
        self._next_search_s = self.duration_s + _SEARCH_EVERY_S
        if self.chest:
            self.view = view_of(frames, self._intrinsics, self.chest)
            self._wall = ChestWall(self._reference_m, self._intrinsics, self.chest)
            self._grid = PatchGrid(self._reference_m, self._intrinsics, self.chest)
            self._room = Room(self._reference_m, self._intrinsics, self.chest)
            for frame in frames:
                self._reduce(frame)

    def _reduce(self, frame: Frame) -> None:
        assert self._wall and self._grid and self._room
        depth = frame.depth
        self._rows.extend((frame.time_s - self._start_s, *self._wall.reduce(depth), self._room.shift_mm(depth)))
        self._patch_rows.frombytes(self._grid.reduce(depth).tobytes())


def steady_depth_m(depths: list[np.ndarray], intrinsics: Intrinsics) -> np.ndarray:
    """Each pixel's median over the frames in which it has a reading."""
    ordered = np.sort(depths, axis=0)
    missing = (ordered == 0).sum(axis=0)
    middle = np.minimum((missing + len(depths)) // 2, len(depths) - 1)
    return np.take_along_axis(ordered, middle[None], axis=0)[0] * np.float32(intrinsics.depth_unit_m)


def traces_of(recording: Recording, progress: Callable[[float], None] | None = None) -> Traces:
    builder = TraceBuilder(recording.intrinsics, recording.skeleton_chest)
    builder.add_all(recording, progress)
    return builder.traces(recording.simulated, recording.warnings, recording.own_clock)
