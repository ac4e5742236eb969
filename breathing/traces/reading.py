"""Reduce a recording on disk, from one camera or two."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from breathing.errors import Refusal
from breathing.findings import Finding, code_of, together
from breathing.frames import Clock
from breathing.recordings import Views, open_views
from breathing.recordings.bristol import DAY_S
from breathing.recordings.rig import Side
from breathing.traces.builder import traces_of
from breathing.traces.joining import checked_rig, front_alone, is_swapped, join_walls
from breathing.traces.traces import Traces

Progress = Callable[[float], None]
_LONGEST_S = 600


def read_traces(path: str | Path, progress: Progress | None = None, rig: Mapping[str, Any] | None = None) -> Traces:
    """`progress` hears the share done, from 0 to 1. `rig` serves two cameras' recording that has no rig.json."""
    with open_views(path) as views:
        if "back" not in views.openers:
            front, _ = _reduce(views, "front", progress)
            return join_walls(front, None, None) if views.two_cameras else front
        own_rig = views.rig()
        checked = checked_rig(rig if own_rig is None else own_rig)
        front, front_utc = _reduce(views, "front", progress)
        try:
            back, back_utc = _reduce(views, "back", progress)
        except Refusal as refusal:
            causes = (Finding("no_back_found") if code_of(part) == "nobody_found" else part for part in refusal.args)
            return front_alone(front, Finding("back_recording_unusable", cause=together(*causes)))
    if front_utc and back_utc and not checked.clock:
        front, back = _at_utc(front, front_utc), _at_utc(back, back_utc)
        back = replace(back, start_s=back.start_s + DAY_S * round((front.start_s - back.start_s) / DAY_S))
    if not views.named and not checked.clock and is_swapped(front, back):
        front, back = back, front
    return join_walls(front, back, checked)


def _reduce(views: Views, side: Side, progress: Progress | None) -> tuple[Traces, Clock | None]:
    def advance(share: float) -> None:
        if progress:
            progress(((side == "back") + share) / len(views.openers))

    with views.openers[side]() as recording:
        if (recording.duration_s or 0) > _LONGEST_S:  # now, and not after minutes of reading
            raise Refusal.of("too_long_for_a_manoeuvre", minutes=_LONGEST_S // 60)
        return traces_of(recording, advance), recording.utc


def _at_utc(traces: Traces, utc: Clock) -> Traces:
    return replace(traces, start_s=traces.start_s + utc.offset_s)
