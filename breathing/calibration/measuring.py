"""Measure a recording with a patient's calibration."""

from dataclasses import replace
from typing import Any

from breathing.calibration.calibration import Calibration
from breathing.calibration.effort import Effort
from breathing.calibration.intervals import intervals_for
from breathing.calibration.methods import METHODS
from breathing.calibration.posture import lean_share, posture_of, seating_changes
from breathing.errors import Refusal
from breathing.spirometry import Measurement, measure_curve

_WARN_LEAN, _MAX_LEAN = 0.06, 0.35  # shares of the breath
_SIT_STILL = "Ask them to keep their back against the chair throughout, and record again."


def estimate(method: str, model: dict[str, Any], effort: Effort) -> Measurement:
    """The method's own answer, with no judgement of how far to trust it."""
    measurement = measure_curve(METHODS[method].volume_curve(model, effort), effort.test, effort.keypoints)
    return replace(measurement, source="camera", method=method)


def measure_effort(effort: Effort, calibration: Calibration) -> Measurement:
    measurement = estimate(calibration.method, calibration.model, effort)
    warnings = effort.warnings + measurement.warnings + seating_changes(posture_of(effort), calibration.postures)
    lean = lean_share(effort, calibration.postures)
    lean_l = (lean or 0.0) * measurement.capacity_l
    if lean is None:
        warnings.append("The base of the neck was hidden, so leaning could not be checked. Keep it in view.")
    elif lean > _MAX_LEAN:
        raise Refusal(f"The patient leaned so far during the manoeuvre that it cannot be measured. {_SIT_STILL}")
    elif lean > _WARN_LEAN:
        warnings.append(f"The patient leaned, which may have shifted the volumes by {lean_l:.1f} L. {_SIT_STILL}")
    if len(calibration.postures) < 2:
        warnings.append("The calibration rests on one pair, so its error is unknown. Add two more paired trials.")
    elif not any(posture.test == effort.test for posture in calibration.postures):
        warnings.append(f"The calibration has no {effort.test.upper()} pair. Add one to check it for this test.")
    return replace(
        measurement,
        warnings=warnings,
        intervals=intervals_for(measurement.measures, calibration.residuals, lean_l),
        simulated=effort.traces.simulated or calibration.simulated,
    )
