"""Measure a recording with a patient's calibration."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from breathing.calibration.calibration import Calibration
from breathing.calibration.causes import MOST_LEAN_MM, too_noisy
from breathing.calibration.effort import Effort
from breathing.calibration.intervals import Doubts, intervals_for
from breathing.calibration.methods import METHODS
from breathing.calibration.methods.trust import Volume
from breathing.calibration.posture import posture_of, seating_changes
from breathing.calibration.recognising import follows_quiet_breaths
from breathing.calibration.resampling import STEP_S
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.fitted import FITTED
from breathing.spirometry import Measurement, measure_curve
from breathing.spirometry.blast import keeps_the_blast
from breathing.spirometry.curve import low_pass

_WARN_DOUBT, _WARN_COMPRESSION = 0.04, 0.08  # of the breath, and of FEV1
_LEAST_UNANNOUNCED = 0.5  # of the calibration's breaths, for one with no quiet breaths before it


def estimate(method: str, model: dict[str, Any], effort: Effort) -> Measurement:
    """The method's own answer, with no judgement of how far to trust it."""
    return _measurement(method, METHODS[method].volume_curve(model, effort), effort)


def _measurement(method: str, volume: Volume, effort: Effort, doubt_l: float = 0.0) -> Measurement:
    curve, blow = volume.curve, (volume.keypoints.full, volume.keypoints.empty)
    if effort.test == "fvc" and not keeps_the_blast(curve, blow):
        raise Refusal(
            too_noisy(effort.traces) if effort.noise_mm > 0.02 * effort.lean_mm else Finding("moved_too_much")
        )
    return replace(measure_curve(curve, effort.test, volume.keypoints, "camera", doubt_l), method=method)


def on_shared_cameras(effort: Effort, calibration: Calibration) -> tuple[Effort, Calibration]:
    """Both as seen by the cameras that they have in common."""
    if calibration.cameras == 1:
        return effort.front_only(), calibration
    if effort.cameras == 2:
        return effort, calibration
    if calibration.fallback is None:
        raise Refusal(Finding("calibration_needs_back_camera"), *effort.warnings)
    return replace(effort, warnings=[*effort.warnings, Finding("calibration_falls_back")]), calibration.fallback


def measure_effort(effort: Effort, calibration: Calibration) -> Measurement:
    effort, calibration = on_shared_cameras(effort, calibration)
    volume = METHODS[calibration.method].volume_curve(calibration.model, effort)
    doubts, capacity_l = doubts_of(effort, calibration, volume), volume.keypoints.capacity(volume.curve)
    if doubts.movement_l > calibration.trust.most_doubt * capacity_l or effort.lean_mm > MOST_LEAN_MM[effort.cameras]:
        raise Refusal.of("moved_too_much")
    usual_l = calibration.model.get("capacity_l", 0)
    if capacity_l < _LEAST_UNANNOUNCED * usual_l and not follows_quiet_breaths(effort.chest_mm, effort.keypoints):
        raise Refusal.of("far_smaller_breath")
    measurement = _measurement(calibration.method, volume, effort, doubts.grading_l)
    warnings = effort.warnings + measurement.warnings + seating_changes(posture_of(effort), calibration.postures)
    if doubts.movement_l > _WARN_DOUBT * capacity_l:
        warnings.append(Finding("moved", shift_l=2 * doubts.movement_l))
    elif doubts.pattern_l > _WARN_DOUBT * capacity_l:
        warnings.append(Finding("new_pattern"))
    if doubts.compression_l > _WARN_COMPRESSION * (measurement.measures.get("fev1") or math.inf):
        warnings.append(Finding("harder_squeeze"))
    if len(calibration.postures) < 2:
        warnings.append(Finding("rests_on_one_pair"))
    elif not any(posture.test == effort.test for posture in calibration.postures):
        warnings.append(Finding("no_pair_of_this_test", test=effort.test.upper()))
    return replace(
        measurement,
        warnings=warnings,
        intervals=intervals_for(measurement, calibration, doubts),
        simulated=effort.traces.simulated or calibration.simulated,
    )


def doubts_of(effort: Effort, calibration: Calibration, volume: Volume) -> Doubts:
    """Movement counts by the travel of the shoulders, and by the gap between the curve and the plain swelling."""
    litres_per_mm, trust = calibration.litres_per_mm, calibration.trust
    during = slice(effort.keypoints.first, effort.keypoints.last + 1)
    gap_l = low_pass(volume.curve.exhaled_l - litres_per_mm * effort.chest_mm.exhaled_l, STEP_S, 1)[during]
    noise_l = effort.noise_mm * litres_per_mm
    unexplained_l = math.sqrt(max(np.ptp(gap_l) ** 2 - (4 * noise_l) ** 2, 0))
    return Doubts(
        movement_l=math.hypot(trust.lean_share * effort.lean_mm * litres_per_mm, trust.gap_share * unexplained_l),
        pattern_l=FITTED["doubts"]["novelty"] * trust.volume_scale * volume.novelty,
        noise_l=noise_l,
        compression_l=volume.compression_doubt_l,
    )
