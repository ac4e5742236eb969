"""Whether the largest movement in a recording is a whole manoeuvre, and not a quiet breath or a gesture."""

from itertools import pairwise

import numpy as np

from breathing.calibration.resampling import jitter
from breathing.calibration.surface import Surface
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometry import Curve, Test
from breathing.spirometry.blast import check_could_be_forced
from breathing.spirometry.curve import low_pass
from breathing.spirometry.keypoints import Keypoints, change, large_limbs, small_turns

_LARGER_THAN_QUIET_L = 1.6  # by geometry, which is good to about a third
_LEAST_LEAD_S = 5.0  # two quiet breaths and the deep one take longer
_LEAST_SIZE_RATIO = {"fvc": 1.2, "svc": 1.6}
_LEAST_EFFORT_RATIO = 4.5  # size times speed, each against the quiet breaths'. A sigh reaches about 4.
# With no quiet breaths before it, a movement must look more like a breath. Simulated blows reach 0.08; gestures, 0.3.
_MOST_MISFIT, _MOST_LEAN_RATIO = {True: 0.3, False: 0.15}, 1.5
_FILTER_S = 0.47  # a 1 Hz filter lowers noise as a mean over this long does


def check_whole(curve: Curve, keypoints: Keypoints, noise: float) -> list[str]:
    """`noise` is the standard error of the curve's level, in its own unit."""
    capacity = keypoints.capacity(curve)
    first_s, last_s = curve.time_s[[keypoints.first, keypoints.last]]
    if first_s - curve.time_s[0] < 0.1 and abs(curve.at(first_s + 0.15) - curve.at(first_s)) > 0.015 * capacity:
        raise Refusal.of("starts_in_mid_manoeuvre")
    # With no breath after it, only a level second shows that the manoeuvre was over.
    turned_back = np.ptp(curve.exhaled_l[keypoints.last :]) > 0.03 * capacity + 4 * noise
    still_moving = abs(curve.exhaled_l[-1] - curve.at(curve.time_s[-1] - 1)) / capacity
    if _only_in(curve, keypoints) or (not turned_back and (still_moving > 0.025 or curve.time_s[-1] - first_s < 2)):
        raise Refusal.of("stops_in_mid_manoeuvre")
    if not turned_back and curve.time_s[-1] - last_s < 0.5 and still_moving > 0.006:
        return [Finding("stops_while_air_moves")]
    return []


def _only_in(curve: Curve, keypoints: Keypoints) -> bool:
    """A deep breath in from the resting level is no vital capacity until the breath out follows it."""
    if keypoints.full < keypoints.empty:
        return False
    least = 0.1 * keypoints.capacity(curve)
    rests = [limb[1] for limb in pairwise(small_turns(curve)) if change(curve, limb) > 0 and limb[1] < keypoints.empty]
    from_rest = curve.exhaled_l[keypoints.empty] - np.median(curve.exhaled_l[rests or [0]]) < least
    return bool(from_rest and curve.exhaled_l[keypoints.empty] - curve.exhaled_l[keypoints.full :].max() > least)


def follows_quiet_breaths(curve: Curve, keypoints: Keypoints) -> bool:
    return len(keypoints.quiet) >= 3 and curve.time_s[keypoints.first] - curve.time_s[0] > _LEAST_LEAD_S


def check_manoeuvre(curve: Curve, keypoints: Keypoints, test: Test, geometric_l: float) -> None:
    """A breath must be larger than any quiet one could be, or else stand out from the patient's own."""
    if geometric_l < _LARGER_THAN_QUIET_L and not _stands_out(curve, keypoints, test):
        raise Refusal.of("only_quiet_breathing")
    if test == "fvc":  # the calibrated curve is checked too
        check_could_be_forced(curve, (keypoints.full, keypoints.empty), rough=True)


def _stands_out(curve: Curve, keypoints: Keypoints, test: Test) -> bool:
    if curve.time_s[keypoints.first] - curve.time_s[0] < _LEAST_LEAD_S:
        return False
    before = [limb for limb in large_limbs(curve) if change(curve, limb) > 0 and limb[1] <= keypoints.first]
    if not before:  # the quiet breaths are too small to count beside it
        return len(keypoints.quiet) >= 3
    flow = low_pass(curve.flow_l_s, curve.step_s, 2)
    size = keypoints.capacity(curve) / np.median([change(curve, limb) for limb in before])
    speed = flow[keypoints.first : keypoints.last].max() / np.median([flow[slice(*limb)].max() for limb in before])
    return bool(size > _LEAST_SIZE_RATIO[test] and (test == "svc" or size * speed > _LEAST_EFFORT_RATIO))


def check_moves_like_breath(surface: Surface, time_s: np.ndarray, lean_mm: float, after_quiet: bool) -> None:
    """Breath swells the trunk in one pattern, and posture moves it in a few smooth ones. A gesture does neither."""
    trunk, shown = surface.only(surface.signals[surface.on_front]), np.isfinite(surface.moved_mm[:, 0])
    step_s = float(np.median(np.diff(time_s)))
    swelling_mm, moved_mm = (
        low_pass(mm[shown] - mm[shown].mean(axis=0), step_s, 1) for mm in (surface.swelling_mm(lean_mm), trunk.moved_mm)
    )
    moved_mm -= np.outer(swelling_mm, swelling_mm @ moved_mm / (swelling_mm @ swelling_mm))
    covariance = trunk.breath_covariance() + trunk.posture_covariance(lean_mm)
    unexplained = np.linalg.solve(covariance, trunk.cloth_covariance()).astype(np.float32)
    noise_mm2 = np.mean((jitter(time_s[shown], trunk.moved_mm[shown]) @ unexplained) ** 2) * step_s / _FILTER_S
    misfit = np.sqrt(max(np.mean((moved_mm @ unexplained) ** 2) - 2 * noise_mm2, 0)) / swelling_mm.std()
    travelled = not after_quiet and lean_mm > _MOST_LEAN_RATIO * np.ptp(swelling_mm)
    if misfit > _MOST_MISFIT[after_quiet] or travelled:
        raise Refusal.of("not_a_breath")
