"""Put the back wall on the front camera's clock, and check that the two are one trunk (Soleimani 2018, chapter 5)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from breathing.errors import Refusal
from breathing.findings import Finding, together
from breathing.frames import Clock
from breathing.recordings.rig import Rig, Side
from breathing.traces.traces import Traces

_LONGEST_STEP_S = 0.25  # between two of the back's frames, for the time between them to be filled
_LEAST_OVERLAP_S, _LEAST_COVERED = 1.0, 0.7
_THICKNESS_M = (0.09, 0.48)  # from a small child's chest to a very large adult's
_MOST_ASIDE_M, _MOST_ABOVE_M = 0.05, 0.07
_SWAPPED_RATIO, _LEAST_BOW_MM = 1.5, 0.3


def front_alone(front: Traces, cause: str) -> Traces:
    """`cause` is a sentence or two about the back camera, with the remedy."""
    return replace(front, back=None, rig=None, warnings=[*front.warnings, Finding("front_alone", cause=cause)])


def checked_rig(rig: Rig | Mapping[str, Any] | None) -> Rig:
    if rig is None:
        raise Refusal.of("no_rig")
    return rig if isinstance(rig, Rig) else Rig.from_json(rig)


def join_walls(front: Traces, back: Traces | None, rig: Rig | Mapping[str, Any] | None) -> Traces:
    """The front's traces with `back` and `rig` filled in; or, if the back is of no use, with a warning instead."""
    if back is None:
        return front_alone(front, Finding("back_recording_missing"))
    rig = checked_rig(rig)
    back_s = _on_front_clock(front, back, rig.clock or Clock())
    if min(front.time_s[-1], back_s[-1]) - max(front.time_s[0], back_s[0]) < _least_overlap_s(front, back):
        late_s = back_s[0] - front.time_s[0]
        raise Refusal.of("back_starts_later" if late_s > 0 else "back_starts_earlier", apart_s=abs(late_s))
    if is_swapped(front, back, rig.clock):
        raise Refusal.of("cameras_swapped")
    _check_one_trunk(front, back, rig)
    back = _resampled(back, back_s, front)
    if (covered := np.isfinite(back.channels["chest_mean_mm"]).mean()) < _LEAST_COVERED:
        cause = Finding("back_seldom_seen", share=covered)
        return front_alone(front, together(cause, *back.warnings))
    warnings = front.warnings + [Finding("about_back_camera", finding=warning) for warning in back.warnings]
    return replace(front, back=back, rig=rig, warnings=warnings, simulated=front.simulated or back.simulated)


def _least_overlap_s(front: Traces, back: Traces) -> float:
    """A stream that broke off at once still overlaps."""
    return min(_LEAST_OVERLAP_S, np.ptp(front.time_s) / 2, np.ptp(back.time_s) / 2 - 0.1)


def _on_front_clock(front: Traces, back: Traces, clock: Clock) -> np.ndarray:
    return clock.convert(back.start_s + back.time_s) - front.start_s


def _resampled(back: Traces, back_s: np.ndarray, front: Traces) -> Traces:
    """Linear between the two nearest frames, and NaN where the back camera has none near."""
    after = np.searchsorted(back_s, front.time_s).clip(0, len(back_s) - 1)
    before = (after - 1).clip(0)
    step_s = back_s[after] - back_s[before]
    part = ((front.time_s - back_s[before]) / step_s.clip(1e-6)).clip(0, 1)
    outside_s = np.maximum(back_s[0] - front.time_s, front.time_s - back_s[-1])
    part[(step_s > _LONGEST_STEP_S) | (outside_s > _LONGEST_STEP_S / 2)] = np.nan
    channels = {
        name: (values[before].T + part.astype(values.dtype) * (values[after] - values[before]).T).T
        for name, values in back.channels.items()
    }
    return replace(back, time_s=front.time_s, channels=channels, start_s=front.start_s)


def is_swapped(front: Traces, back: Traces, clock: Clock | None = None) -> bool:
    """As the trunk thickens, the chest bows out from the line of shoulders and hips much more than the back does."""
    back = _resampled(back, _on_front_clock(front, back, clock or Clock()), front)
    table = np.c_[front.channels["chest_mean_mm"] + back.channels["chest_mean_mm"], _bow_mm(front), _bow_mm(back)]
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 10 or not table[:, 0].std():
        return False
    front_mm, back_mm = np.cov(table.T)[0, 1:] / table[:, 0].std()
    return bool(back_mm > max(_SWAPPED_RATIO * front_mm, _LEAST_BOW_MM))


def _bow_mm(traces: Traces) -> np.ndarray:
    """How far the middle of the wall moves beyond a straight line from its top to the seat."""
    patches_mm, below_m = traces.channels["patches_mm"], traces.layout.below_m

    def mean(low_m: float, high_m: float) -> tuple[np.ndarray, float]:
        chosen = (below_m > low_m) & (below_m < high_m)
        seen = np.isfinite(patches_mm[:, chosen]).sum(axis=1)
        lever_m = 0.55 - below_m[chosen].sum() / max(chosen.sum(), 1)
        return np.nansum(patches_mm[:, chosen], axis=1) / np.where(seen, seen, np.nan), lever_m

    (top_mm, top_m), (middle_mm, middle_m) = mean(0, 0.08), mean(0.14, 0.4)
    return middle_mm - top_mm * middle_m / top_m


def _check_one_trunk(front: Traces, back: Traces, rig: Rig) -> None:
    if cause := _misfit(front, back, rig):
        reverse = replace(rig, rotation=rig.rotation.T, translation_m=-rig.rotation.T @ rig.translation_m)
        if not _misfit(front, back, reverse):
            raise Refusal.of("rig_reversed", cause=cause)
        raise Refusal.of("rig_misfit", cause=cause)


def _misfit(front: Traces, back: Traces, rig: Rig) -> str:
    if not _THICKNESS_M[0] < (thickness_m := trunk_thickness_m(front, back, rig)) < _THICKNESS_M[1]:
        return Finding("back_behind" if thickness_m > 0 else "back_in_front", apart_cm=100 * abs(thickness_m))
    # Both cameras see one outline, about midway between the walls.
    front_m = _box_centre_m(front, "front", rig, "throat", thickness_m / 2)
    aside_m, above_m, _ = np.abs(front_m - _box_centre_m(back, "back", rig, "throat", thickness_m / 2))
    if aside_m > _MOST_ASIDE_M or above_m > _MOST_ABOVE_M:
        return Finding("shoulders_apart", apart_cm=100 * np.hypot(aside_m, above_m))
    return ""


def trunk_thickness_m(front: Traces, back: Traces, rig: Rig) -> float:
    return float(_box_centre_m(back, "back", rig, "box")[2] - _box_centre_m(front, "front", rig, "box")[2])


def _box_centre_m(traces: Traces, side: Side, rig: Rig, name: str, beyond_m: float = 0.0) -> np.ndarray:
    (x0, y0, x1, y1), lens = getattr(traces.chest, name), traces.intrinsics
    ray = np.array([((x0 + x1 - 1) / 2 - lens.cx) / lens.fx, ((y0 + y1 - 1) / 2 - lens.cy) / lens.fy])
    return rig.points_m(side, ray[0], ray[1], np.array(traces.chest.distance_m + beyond_m))
