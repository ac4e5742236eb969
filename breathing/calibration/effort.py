"""A recording's manoeuvre before calibration, and whether it is fit to measure."""

from dataclasses import dataclass, replace

import numpy as np

from breathing.calibration.back_wall import check_covers, check_follows
from breathing.calibration.causes import check_gaps, out_of_place, too_noisy, why_lost
from breathing.calibration.recognising import (
    check_manoeuvre,
    check_moves_like_breath,
    check_whole,
    follows_quiet_breaths,
)
from breathing.calibration.resampling import STEP_S, blended_curve, camera_curve, noise_of
from breathing.calibration.surface import Surface, back_surface_of, shown_in, surface_of
from breathing.chest.seating import placement_hints
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometry import Curve, Test
from breathing.spirometry.curve import low_pass
from breathing.spirometry.keypoints import Keypoints, find_keypoints
from breathing.traces import Traces, front_alone

_MIN_DURATION_S, _MAX_DURATION_S = 2.0, 600.0
_MIN_MOVEMENT_MM = 2.0
_QUIETER, _POSTURE_HZ = 6.0, 3.0  # how much more noise counts in the swelling's quick changes, and what is quick
_LEVEL_S = 0.4  # a level of the curve is about a mean over this long
_LEAST_SIGNAL_TO_NOISE = 7.0  # of the breath against a level's noise
_TRUNK_M2_PER_WIDTH_M2 = 2.2  # the area that swells, front and sides, against the chest's width squared


@dataclass(frozen=True)
class Effort:
    traces: Traces
    test: Test
    chest_mm: Curve  # the mean swelling of the trunk, with posture taken out
    keypoints: Keypoints
    warnings: list[str]
    surface: Surface
    lean_mm: float  # how far the shoulders travelled, toward or away from the camera
    noise_mm: float  # the standard error of a level of chest_mm
    front: "Effort | None" = None  # with two cameras: the same by the front alone, unless that is refused

    @property
    def cameras(self) -> int:
        return 2 if self.traces.back else 1

    @property
    def geometric_l(self) -> float:
        """The breath's volume from the trunk's area alone, good to about a third."""
        return _geometric_l(self.traces, self.keypoints.capacity(self.chest_mm))

    @property
    def noise_share(self) -> float:
        return self.noise_mm / self.keypoints.capacity(self.chest_mm)

    def front_only(self) -> "Effort":
        return self if self.cameras == 1 else self.front or find_effort(_without_back(self.traces), self.test)


def find_effort(traces: Traces, test: Test) -> Effort:
    """Over both walls if the back can be used, and else over the front with a warning."""
    if traces.back is None:
        try:
            return _find_effort(traces, test)
        except Refusal as refusal:  # what went wrong with the file is often the reason
            raise Refusal(str(refusal), *traces.warnings) from refusal
    try:
        front = find_effort(_without_back(traces), test)
    except Refusal:  # a lunge can hide the manoeuvre from one camera
        front = None
    try:
        if front:
            check_covers(traces, *front.chest_mm.time_s[[front.keypoints.first, front.keypoints.last]])
        return replace(_find_effort(traces, test), front=front)
    except Refusal as refusal:
        return find_effort(front_alone(traces, str(refusal)) if front else _without_back(traces), test)


def _without_back(traces: Traces) -> Traces:
    return replace(traces, back=None, rig=None)


def _geometric_l(traces: Traces, swelling_mm: float) -> float:
    width_m = (traces.chest.box.x1 - traces.chest.box.x0) * traces.chest.distance_m / traces.intrinsics.fx
    return swelling_mm * _TRUNK_M2_PER_WIDTH_M2 * width_m**2


def _find_effort(traces: Traces, test: Test) -> Effort:
    if (duration_s := float(np.ptp(traces.time_s))) > _MAX_DURATION_S:
        raise Refusal.of("recording_lasts_minutes", minutes=duration_s / 60)
    if (frames := shown_in(traces).sum()) < 10 or duration_s < _MIN_DURATION_S:
        raise Refusal.of("recording_too_short", frames=frames, duration_s=duration_s)
    if out_of_place(traces):
        raise Refusal(why_lost(traces))
    try:
        surface = surface_of(traces)
    except Refusal as refusal:
        raise Refusal(why_lost(traces) or str(refusal)) from refusal
    if traces.back:
        surface = surface.joined(back_surface_of(traces))
        check_follows(traces, surface)
    lean_mm = float(np.ptp(low_pass(camera_curve(traces.time_s, surface.shoulders_mm()).exhaled_l, STEP_S, 2)))
    swelling_mm = surface.swelling_mm(lean_mm)
    quiet_mm = surface.swelling_mm(lean_mm, _QUIETER**2 * surface.noise_covariance(traces.time_s))
    curve = blended_curve(traces.time_s, swelling_mm, quiet_mm, _POSTURE_HZ)
    noise_mm = noise_of(traces.time_s, swelling_mm) * np.sqrt(float(np.median(np.diff(traces.time_s))) / _LEVEL_S)
    range_mm = float(np.ptp(low_pass(curve.exhaled_l, STEP_S, 1)))
    if range_mm < max(_MIN_MOVEMENT_MM, _LEAST_SIGNAL_TO_NOISE * noise_mm):
        hidden_by_noise = _LEAST_SIGNAL_TO_NOISE * noise_mm > 1.5 * _MIN_MOVEMENT_MM
        raise Refusal(too_noisy(traces) if hidden_by_noise else Finding("motionless"))
    try:
        keypoints = find_keypoints(curve, test)
        warnings = check_gaps(traces, curve, keypoints, test)
        check_moves_like_breath(surface, traces.time_s, lean_mm, follows_quiet_breaths(curve, keypoints))
        warnings += check_whole(curve, keypoints, noise_mm)
        check_manoeuvre(curve, keypoints, test, _geometric_l(traces, keypoints.capacity(curve)))
    except Refusal as refusal:  # a curve that a large movement has bent misleads about everything else
        raise Refusal(why_lost(traces) if out_of_place(traces, 0.75) else str(refusal)) from refusal
    placement = placement_hints(traces.snapshot_mm / 1000, traces.intrinsics, traces.chest)
    warnings = traces.warnings + placement + warnings
    return Effort(traces, test, curve, keypoints, warnings, surface, lean_mm, float(noise_mm))
