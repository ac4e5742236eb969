"""A 95% interval for each camera value."""

import math

from breathing.calibration.calibration import Calibration
from breathing.spirometry import Measurement

# For each measure: its standard error before anything is known of the patient, as a fixed part and a share of the
# value; and its error for each litre of doubt from movement. They come from simulated people.
_PRIORS = {
    "fvc": (0.025, 0.026, 1.0), "fev1": (0.04, 0.02, 0.9), "fev1_fvc": (0.016, 0.0, 0.13), "pef": (0.42, 0.02, 4.0),
    "fef25": (0.16, 0.07, 3.5), "fef50": (0.1, 0.085, 2.5), "fef75": (0.06, 0.1, 1.0), "fef25_75": (0.04, 0.05, 1.3),
    "bev": (0.02, 0.2, 0.15), "fet": (0.4, 0.04, 1.0),
    "fev075": (0.04, 0.02, 0.9), "fev6": (0.025, 0.026, 1.0), "fivc": (0.03, 0.03, 1.0),
    "vc": (0.025, 0.024, 1.0), "ic": (0.025, 0.024, 1.0), "tv": (0.014, 0.017, 0.27), "erv": (0.027, 0.027, 0.6),
}  # fmt: skip
_CAPACITIES = ("fvc", "vc")  # they err alike, so each learns from the pairs of both
_VOLUMES = (*_CAPACITIES, "fev1", "ic", "tv", "erv")
_PRIOR_PAIRS = 5  # the prior counts as this many pairs, so that two or three that agree by luck cannot shrink it away
_UNTESTED = 2.0  # the prior is this much wider for a measure that no left-out pair has tested
_REACH = 2.0  # standard errors: a little over 1.96, because they are themselves estimates


def intervals_for(measurement: Measurement, calibration: Calibration, movement_l: float) -> dict[str, list[float]]:
    # Three pairs are the fewest that the priors describe. With fewer, their own errors pass into every later trial.
    few = max(1.0, (3 / len(calibration.postures)) ** 0.25)
    intervals = {}
    for key, value in measurement.measures.items():
        if value is None:
            continue
        fixed, share, per_litre = _PRIORS[key]
        own = calibration.residuals.get(key, [])
        scale = few * (calibration.trust.volume_scale if key in _VOLUMES else calibration.trust.flow_scale)
        prior_sd = scale * (fixed + share * abs(value)) * (1 if own else _UNTESTED)
        if key in _CAPACITIES:
            own = [error for name in _CAPACITIES for error in calibration.residuals.get(name, [])]
        variance = (_PRIOR_PAIRS * prior_sd**2 + sum(error**2 for error in own)) / (_PRIOR_PAIRS + len(own))
        half_width = _REACH * math.hypot(math.sqrt(variance), per_litre * movement_l)
        intervals[key] = [max(0.0, value - half_width), min(value + half_width, 1.0 if key == "fev1_fvc" else math.inf)]
    return intervals
