"""Measure a recording with a patient's calibration."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from breathing.calibration.calibration import Calibration
from breathing.calibration.effort import MOVED_TOO_MUCH, SIT_STILL, Effort
from breathing.calibration.intervals import intervals_for
from breathing.calibration.methods import METHODS
from breathing.calibration.posture import posture_of, seating_changes
from breathing.calibration.resampling import STEP_S
from breathing.errors import Refusal
from breathing.spirometry import Measurement, measure_curve
from breathing.spirometry.curve import low_pass
from breathing.spirometry.forced import fades_like_a_blow, is_forced

_FRONT_ALONE = (
    "The calibration is for two cameras, and this trial has only the front's view, so its intervals are wider. "
    "Record with both for the best result."
)
_WARN_DOUBT = 0.04  # of the breath
_MAX_LEAN_MM = {1: 90.0, 2: 140.0}  # by cameras; beyond it, the patches are no longer on the same skin


def estimate(method: str, model: dict[str, Any], effort: Effort) -> Measurement:
    """The method's own answer, with no judgement of how far to trust it."""
    curve, keypoints = METHODS[method].volume_curve(model, effort)
    # The effort is known to hold a blow. If this curve does not, movement has hidden it.
    blow = (keypoints.full, keypoints.empty)
    if effort.test == "fvc" and not (is_forced(curve, blow) or fades_like_a_blow(curve, blow)):
        raise Refusal(MOVED_TOO_MUCH)
    return replace(measure_curve(curve, effort.test, keypoints, source="camera"), method=method)


def on_shared_cameras(effort: Effort, calibration: Calibration) -> tuple[Effort, Calibration]:
    """Both as seen by the cameras that they have in common."""
    if calibration.cameras == 1:
        return effort.front_only(), calibration
    if effort.cameras == 2:
        return effort, calibration
    if calibration.fallback is None:
        cause = "This calibration needs the back camera too. Record with both, or calibrate with the front alone."
        raise Refusal(" ".join([cause, *effort.warnings]))
    return replace(effort, warnings=[*effort.warnings, _FRONT_ALONE]), calibration.fallback


def measure_effort(effort: Effort, calibration: Calibration) -> Measurement:
    effort, calibration = on_shared_cameras(effort, calibration)
    measurement = estimate(calibration.method, calibration.model, effort)
    warnings = effort.warnings + measurement.warnings + seating_changes(posture_of(effort), calibration.postures)
    movement_l = movement_doubt_l(effort, calibration, measurement)
    if (
        movement_l > calibration.trust.most_doubt * measurement.capacity_l
        or effort.lean_mm > _MAX_LEAN_MM[effort.cameras]
    ):
        raise Refusal(MOVED_TOO_MUCH)
    if movement_l > _WARN_DOUBT * measurement.capacity_l:
        warnings.append(
            f"The patient leaned or moved, which may have shifted the volumes by {2 * movement_l:.1f} L. {SIT_STILL}"
        )
    if len(calibration.postures) < 2:
        warnings.append("The calibration rests on one pair, so its error is unknown. Add two more paired trials.")
    elif not any(posture.test == effort.test for posture in calibration.postures):
        warnings.append(f"The calibration has no {effort.test.upper()} pair. Add one to check it for this test.")
    return replace(
        measurement,
        warnings=warnings,
        intervals=intervals_for(measurement, calibration, movement_l),
        simulated=effort.traces.simulated or calibration.simulated,
    )


def movement_doubt_l(effort: Effort, calibration: Calibration, measurement: Measurement) -> float:
    """The standard error that this trial's movement adds to a volume.

    It grows with the travel of the shoulders, and with the gap between the method's curve and the plain swelling.
    """
    assert measurement.curve
    during = slice(effort.keypoints.first, effort.keypoints.last + 1)
    gap_l = measurement.curve.exhaled_l - calibration.litres_per_mm * effort.chest_mm.exhaled_l
    lean_l = effort.lean_mm * calibration.litres_per_mm
    trust = calibration.trust
    return math.hypot(trust.lean_share * lean_l, trust.gap_share * float(np.ptp(low_pass(gap_l, STEP_S, 1)[during])))
