"""A recording's manoeuvre before calibration, and whether it is fit to measure."""

from dataclasses import dataclass, replace

import numpy as np

from breathing.calibration.back_wall import check_covers, check_follows
from breathing.calibration.resampling import STEP_S, camera_curve
from breathing.calibration.surface import Surface, back_surface_of, surface_of
from breathing.errors import Refusal
from breathing.spirometry import Curve, Test
from breathing.spirometry.curve import low_pass
from breathing.spirometry.forced import fades_like_a_blow, time_at_share
from breathing.spirometry.keypoints import Keypoints, find_keypoints
from breathing.spirometry.measurement import check_forced
from breathing.traces import Traces, front_alone

SIT_STILL = "Ask them to keep their back against the chair throughout, and record again."
MOVED_TOO_MUCH = f"The patient leaned or moved so much that the manoeuvre cannot be measured. {SIT_STILL}"
_MIN_DURATION_S, _MAX_DURATION_S = 2.0, 600.0
_MIN_MOVEMENT_MM = 2.0
_WARN_GAP_S, _MAX_BLAST_GAP_S, _MAX_GAP_S = 0.12, 0.25, 1.0


@dataclass(frozen=True)
class Effort:
    traces: Traces
    test: Test
    chest_mm: Curve  # the mean swelling of the trunk, with posture taken out
    keypoints: Keypoints
    warnings: list[str]
    surface: Surface
    lean_mm: float  # how far the shoulders travelled, toward or away from the camera
    front: "Effort | None" = None  # with two cameras: the same by the front alone, unless that is refused

    @property
    def cameras(self) -> int:
        return 2 if self.traces.back else 1

    def front_only(self) -> "Effort":
        return self if self.cameras == 1 else self.front or find_effort(_without_back(self.traces), self.test)


def find_effort(traces: Traces, test: Test) -> Effort:
    """Over both walls if the back can be used, and else over the front with a warning."""
    if traces.back is None:
        try:
            return _find_effort(traces, test)
        except Refusal as refusal:  # what went wrong with the file is often the reason
            raise Refusal(" ".join([str(refusal), *traces.warnings])) from refusal
    try:
        front = find_effort(_without_back(traces), test)
    except Refusal:  # a lunge can hide the manoeuvre from one camera
        front = None
    try:
        if front:
            check_covers(traces, *front.chest_mm.time_s[[front.keypoints.first, front.keypoints.last]])
        return replace(_find_effort(_where_both_saw(traces), test), front=front)
    except Refusal as refusal:
        return find_effort(front_alone(traces, str(refusal)) if front else _without_back(traces), test)


def _without_back(traces: Traces) -> Traces:
    return replace(traces, back=None, rig=None)


def _where_both_saw(traces: Traces) -> Traces:
    assert traces.back
    chest_mm = np.where(np.isnan(traces.back.channels["chest_mean_mm"]), np.nan, traces.channels["chest_mean_mm"])
    return replace(traces, channels=traces.channels | {"chest_mean_mm": chest_mm})


def _find_effort(traces: Traces, test: Test) -> Effort:
    depth_mm = traces.channels["chest_mean_mm"]
    seen = np.isfinite(depth_mm)
    if (duration_s := float(np.ptp(traces.time_s))) > _MAX_DURATION_S:
        raise Refusal(
            f"The recording lasts {duration_s / 60:.0f} minutes. Check its timestamps, or record one manoeuvre."
        )
    if duration_s < _MIN_DURATION_S or seen.sum() < 10:
        raise Refusal(
            f"The recording is too short: it shows the chest in {seen.sum()} frames over {duration_s:.1f} s. "
            "Record a few normal breaths and then the whole manoeuvre."
        )
    _check_moves(traces.time_s, depth_mm)
    surface = surface_of(traces)
    if traces.back:
        surface = surface.joined(back_surface_of(traces))
        check_follows(traces, surface)
    lean_mm = float(np.ptp(low_pass(camera_curve(traces.time_s, surface.shoulders_mm()).exhaled_l, STEP_S, 2)))
    swelling_mm = surface.swelling_mm()
    _check_moves(traces.time_s, swelling_mm)
    curve = camera_curve(traces.time_s, swelling_mm)
    keypoints = find_keypoints(curve, test)
    warnings = traces.warnings + _check_gaps(traces, curve, keypoints, test) + _check_whole(curve, keypoints, test)
    # A jolt can hide an obstructed blow's sudden start from this rough curve. The calibrated one is checked too.
    if test == "fvc" and not fades_like_a_blow(curve, (keypoints.full, keypoints.empty)):
        check_forced(curve, keypoints)
    return Effort(traces, test, curve, keypoints, warnings, surface, lean_mm)


def _check_moves(time_s: np.ndarray, depth_mm: np.ndarray) -> None:
    noise_mm = 1.48 * float(np.median(np.abs(np.diff(depth_mm[np.isfinite(depth_mm)], 2)))) / np.sqrt(6)
    if np.ptp(low_pass(camera_curve(time_s, depth_mm).exhaled_l, STEP_S, 1)) < max(_MIN_MOVEMENT_MM, 8 * noise_mm):
        raise Refusal(
            "The chest does not move in this recording. Check that the outline is on the patient, remove any loose "
            "or thick clothing, and record the whole manoeuvre again."
        )


def _check_whole(curve: Curve, keypoints: Keypoints, test: Test) -> list[str]:
    capacity = keypoints.capacity(curve)
    first_s, last_s = curve.time_s[[keypoints.first, keypoints.last]]
    if first_s - curve.time_s[0] < 0.1 and abs(curve.at(first_s + 0.15) - curve.at(first_s)) > 0.015 * capacity:
        raise Refusal("The recording starts in the middle of the manoeuvre. Start it during normal breathing.")
    # With no breath after it, only a level second shows that the manoeuvre was over.
    turned_back = np.ptp(curve.exhaled_l[keypoints.last :]) > 0.03 * capacity
    still_moving = abs(curve.exhaled_l[-1] - curve.at(curve.time_s[-1] - 1)) / capacity
    if not turned_back and still_moving > 0.025:
        raise Refusal(
            "The recording stops before the manoeuvre ends, so its volume would be too low. Check that it was "
            "copied whole, or record until the patient breathes normally again."
        )
    if not turned_back and curve.time_s[-1] - last_s < 0.5 and still_moving > 0.006:
        return ["The recording stops while air is still moving, so the volume may be low. Record for longer."]
    return []


def _check_gaps(traces: Traces, curve: Curve, keypoints: Keypoints, test: Test) -> list[str]:
    seen = np.isfinite(traces.channels["chest_mean_mm"])
    seen_s = np.r_[traces.time_s[0], traces.time_s[seen], traces.time_s[-1]]

    def longest_gap_s(start_s: float, end_s: float) -> float:
        return float(np.diff(seen_s)[(seen_s[1:] > start_s) & (seen_s[:-1] < end_s)].max(initial=0))

    start_s, end_s = curve.time_s[[keypoints.first, keypoints.last]]
    blast_s = time_at_share(curve, (keypoints.first, keypoints.last), 0.1)
    blast_gap_s = longest_gap_s(blast_s - 0.15, blast_s + 1.1) if test == "fvc" else 0
    gap_s = longest_gap_s(start_s - 0.1, end_s + 0.1)
    during = (traces.time_s >= start_s - 0.1) & (traces.time_s <= end_s + 0.1)
    remedy = (
        "Close other programs on the camera's computer, check its cable, and record again."
        if seen[during].all()
        else "The chest was hidden or moved out of place: keep hands and tubing away from it, and record again."
    )
    if blast_gap_s > _MAX_BLAST_GAP_S or gap_s > _MAX_GAP_S:
        raise Refusal(
            f"The camera lost {blast_gap_s if gap_s <= _MAX_GAP_S else gap_s:.1f} s of the manoeuvre. {remedy}"
        )
    if blast_gap_s > _WARN_GAP_S:
        return [f"The camera lost {blast_gap_s:.2f} s of the first second, so FEV1 and the flows are rough. {remedy}"]
    if gap_s > _MAX_BLAST_GAP_S:
        return [f"The camera lost {gap_s:.1f} s of the manoeuvre. {remedy}"]
    if np.ptp(traces.channels["chest_seen"][during & seen]) > 0.15:
        return ["Something covered part of the chest during the manoeuvre. Keep hands and tubing away from it."]
    return []
