"""Find the faults that a curve shows. docs/reporting.md gives each limit."""

import numpy as np
from scipy import ndimage

from breathing.spirometry.curve import Curve, low_pass
from breathing.spirometry.forced import PLATEAU_L, Blow, end_of_breath_out
from breathing.spirometry.keypoints import Keypoints
from breathing.spirometry.measures import Source
from breathing.spirometry.quality import Quality, over

_USUALLY_OVER_S, _LONG_ENOUGH_S = 5, 15
_FLOW_HZ = 12  # keeps a cough, and drops a flow sensor's chatter
_COUGH_L_S, _COUGH_OF_PEF, _COUGH_DIP = 0.4, 0.12, 0.7
_CLOSURE_L_S, _CLOSURE_WITHIN_S, _CLOSED_FOR_S, _CLOSED_L = 0.3, 0.14, 0.3, 0.015
_EXTRA_BREATH_WITHIN_S = 4


def judge_blow(curve: Curve, keypoints: Keypoints, blow: Blow, source: Source, doubt_l: float = 0.0) -> Quality:
    """A fault must pass its limit by `doubt_l`, which is how far noise and sway alone can move a camera's curve."""
    fvc, bev, fet, fivc = (blow.measures[key] or 0.0 for key in ("fvc", "bev", "fet", "fivc"))
    limit_l, first_second_s = max(0.1, 0.05 * fvc), blow.time_zero_s + 1
    quality = Quality.clean("fvc", source)
    if over(bev, limit_l + doubt_l / 3):  # it is read within a moment, in which little can drift
        quality = quality.with_fault("slow_start", bev_l=bev, limit_l=limit_l)
    if blow.measures["fev1"] is None:
        quality = quality.with_fault("cut_short")
    breath_s = _extra_breath_s(curve, keypoints, limit_l + doubt_l)
    if breath_s is not None:
        quality = quality.with_fault("early_breath" if breath_s < first_second_s else "extra_breath")
    if source != "camera":  # which cannot tell these from a movement or a plateau
        flow_l_s = low_pass(curve.flow_l_s, curve.step_s, _FLOW_HZ)
        closure_s = _closure_s(curve, flow_l_s, blow)
        if closure_s is not None:
            quality = quality.with_fault("early_closure" if closure_s < first_second_s else "late_closure")
        named = {"early_closure", "early_breath"} & set(quality.faults)
        if not named and _has_cough(flow_l_s[(curve.time_s >= blow.time_zero_s) & (curve.time_s <= first_second_s)]):
            quality = quality.with_fault("cough")
    lasted = min(1.0, (blow.end_s - blow.time_zero_s) / _USUALLY_OVER_S)  # a short blow gets less benefit of the doubt
    if over(blow.last_second_l, PLATEAU_L + lasted * doubt_l) and round(fet, 2) < _LONG_ENOUGH_S:
        quality = _stopped_early(quality, blow.last_second_l)
    if over(fivc - fvc, limit_l + doubt_l):
        quality = quality.with_fault("not_full", by_l=fivc - fvc)
    return quality


def judge_slow(curve: Curve, keypoints: Keypoints, source: Source, doubt_l: float = 0.0) -> Quality:
    """The breath out to empty must level off or last 15 s, whether it came before the breath in or after."""
    start = keypoints.full if keypoints.full < keypoints.empty else min(keypoints.effort_start, keypoints.empty)
    end_s, last_second_l = end_of_breath_out(curve, (start, keypoints.empty), keypoints.capacity(curve))
    quality = Quality.clean("svc", source)
    if over(last_second_l, PLATEAU_L + doubt_l) and round(end_s - curve.time_s[start], 2) < _LONG_ENOUGH_S:
        return _stopped_early(quality, last_second_l)
    return quality


def _stopped_early(quality: Quality, last_second_l: float) -> Quality:
    return quality.with_fault("early_stop", last_second_ml=1000 * last_second_l, limit_ml=1000 * PLATEAU_L)


def _extra_breath_s(curve: Curve, keypoints: Keypoints, limit_l: float) -> float | None:
    """When air was first taken back, if the blow then went on to a larger volume."""
    reach = keypoints.empty + round(_EXTRA_BREATH_WITHIN_S / curve.step_s)
    part = curve.part(keypoints.full, reach)
    fvc = keypoints.capacity(curve)
    volume_l = part.exhaled_l - part.exhaled_l[0]
    taken_back_l = np.maximum.accumulate(volume_l) - volume_l
    # A large breath splits the blow, so look on past its end: but not past a real breath in, or for drift.
    refilled = np.flatnonzero(taken_back_l > 0.5 * fvc)
    last = int(volume_l[: refilled[0] if len(refilled) else None].argmax())
    if not over(volume_l[last] - fvc, limit_l):
        last = keypoints.empty - keypoints.full
    deepest = int(taken_back_l[: last + 1].argmax())
    if not over(taken_back_l[deepest], limit_l):
        return None
    return float(part.time_s[volume_l[: deepest + 1].argmax()])


def _has_cough(flow_l_s: np.ndarray) -> bool:
    """A deep notch, or a spike: flow falls, then climbs again."""
    shoulders = np.minimum(np.maximum.accumulate(flow_l_s), np.maximum.accumulate(flow_l_s[::-1])[::-1])
    least_l_s = max(_COUGH_L_S, _COUGH_OF_PEF * flow_l_s.max(initial=0))
    return bool(((shoulders - flow_l_s > least_l_s) & (flow_l_s < _COUGH_DIP * shoulders)).any())


def _closure_s(curve: Curve, flow_l_s: np.ndarray, blow: Blow) -> float | None:
    """When a steady flow first drops to nothing and stays there. Emptying lungs fade instead."""
    drop, held = (max(1, round(seconds / curve.step_s)) for seconds in (_CLOSURE_WITHIN_S, _CLOSED_FOR_S))
    least_before = ndimage.minimum_filter1d(flow_l_s, drop, origin=(drop - 1) // 2)
    most_after = ndimage.maximum_filter1d(np.abs(flow_l_s), held, origin=-(held // 2))
    at = np.flatnonzero((curve.time_s > blow.peak_flow_s) & (curve.time_s < blow.end_s))
    at = at[at + drop + held < len(flow_l_s)]
    # Collapsing airways also cut the flow suddenly, but they go on emptying.
    still = np.abs(curve.exhaled_l[at + drop + held] - curve.exhaled_l[at + drop]) < _CLOSED_L
    closed = at[still & (least_before[at] > _CLOSURE_L_S) & (most_after[at + drop] < 0.08 * least_before[at])]
    if not len(closed):
        return None
    run = closed[closed < closed[0] + drop]
    return float(curve.time_s[run].mean()) + _CLOSURE_WITHIN_S / 2
