"""Whether the trunk could be followed through a manoeuvre, and the true cause when it could not."""

import numpy as np

from breathing.calibration.surface import shown_in
from breathing.chest.view import less_noise
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometry import Curve, Test
from breathing.spirometry.curve import low_pass
from breathing.spirometry.forced import time_at_share
from breathing.spirometry.keypoints import Keypoints
from breathing.traces import Traces

MOST_LEAN_MM = {1: 85.0, 2: 140.0}  # by cameras. A bow of 8° carries the shoulders up to 7 cm.
_MOST_RISE_MM = 70.0  # no shrug is so large
_WARN_GAP_S, _MAX_BLAST_GAP_S, _MAX_GAP_S = 0.12, 0.25, 1.0


def out_of_place(traces: Traces, share: float = 1.0) -> str:
    """How the patient left their place by more than this share of what can be measured, or ""."""
    shown, step_s = shown_in(traces), float(np.median(np.diff(traces.time_s)))

    def travel_mm(values_mm: np.ndarray) -> float:
        known_mm = values_mm[np.isfinite(values_mm)]
        return float(np.ptp(low_pass(known_mm, step_s, 2))) if len(known_mm) else 0.0

    shoulders_mm = np.ma.masked_invalid(traces.channels["patches_mm"][shown, 1:3]).mean(axis=(1, 2)).filled(np.nan)
    lean_mm, rise_mm = travel_mm(shoulders_mm), travel_mm(traces.channels["shoulder_rise_mm"][shown])
    if rise_mm > max(share * _MOST_RISE_MM, lean_mm):
        return Finding("shoulders_rose", rise_cm=rise_mm / 10)
    if lean_mm > share * MOST_LEAN_MM[2 if traces.back else 1]:
        return Finding("bent_over", lean_cm=lean_mm / 10)
    return ""


def why_lost(traces: Traces) -> str:
    """For a trunk that was lost from view: how the patient moved, or "" if it was only covered."""
    outlined = np.isfinite(traces.channels["shoulder_rise_mm"])
    if outlined[:5].any() and outlined.mean() < 0.85:  # hands before the chest leave the shoulders in view
        return Finding("out_of_place")
    return out_of_place(traces, 0.5)


def too_noisy(traces: Traces) -> str:
    return Finding("too_noisy", remedy=less_noise(traces.chest.distance_m))


def check_gaps(traces: Traces, curve: Curve, keypoints: Keypoints, test: Test) -> list[str]:
    seen = shown_in(traces)
    seen_s = np.r_[traces.time_s[0], traces.time_s[seen], traces.time_s[-1]]

    def longest_gap_s(start_s: float, end_s: float) -> float:
        return float(np.diff(seen_s)[(seen_s[1:] > start_s) & (seen_s[:-1] < end_s)].max(initial=0))

    start_s, end_s = curve.time_s[[keypoints.first, keypoints.last]]
    blast_s = time_at_share(curve, (keypoints.first, keypoints.last), 0.1)
    blast_gap_s = longest_gap_s(blast_s - 0.15, blast_s + 1.1) if test == "fvc" else 0
    gap_s = longest_gap_s(start_s - 0.1, end_s + 0.1)
    during = (traces.time_s >= start_s - 0.1) & (traces.time_s <= end_s + 0.1)
    hidden = not seen[during].all()
    remedy = Finding("uncover_the_chest" if hidden else "keep_every_frame")
    if blast_gap_s > _MAX_BLAST_GAP_S or gap_s > _MAX_GAP_S:
        lost = Finding("lost_manoeuvre", gap_s=blast_gap_s if gap_s <= _MAX_GAP_S else gap_s, remedy=remedy)
        raise Refusal((hidden and why_lost(traces)) or lost)
    if blast_gap_s > _WARN_GAP_S:
        return [Finding("lost_first_second", gap_s=blast_gap_s, remedy=remedy)]
    if gap_s > _MAX_BLAST_GAP_S:
        return [Finding("lost_manoeuvre", gap_s=gap_s, remedy=remedy)]
    patches = np.isfinite(traces.channels["patches_mm"][during & seen]).sum(axis=(1, 2))
    if np.ptp(patches) > 0.15 * patches.max():
        return [Finding("chest_partly_covered")]
    return []
