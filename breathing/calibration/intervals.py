"""A 95% interval for each camera value."""

import math
from typing import NamedTuple

from breathing.calibration.calibration import Calibration
from breathing.fitted import FITTED
from breathing.spirometry import Measurement

_CAPACITIES = ("fvc", "vc")  # they err alike, so each learns from the pairs of both
_VOLUMES = (*_CAPACITIES, "fev1", "fev075", "fev6", "fivc", "ic", "tv", "erv")
_PRIOR_PAIRS = 5  # the prior counts as this many pairs, so that two or three that agree by luck cannot shrink it away
_UNTESTED = 2.0  # the prior is this much wider for a measure that no left-out pair has tested
_REACH = 2.0  # standard errors: a little over 1.96, because they are themselves estimates
_VERSION_2 = 1.35  # such a calibration was learned from patches that did not follow the skin, and errs more
_REPEATED, _REPEATABLE_L = (*_CAPACITIES, "fev1", "fev6"), 0.16  # no narrower than a spirometer repeats itself
_SQUEEZED = ("fev1", "fev075", "fev1_fvc", "pef", "fef25", "fef50", "fef25_75")


class Doubts(NamedTuple):
    """The standard errors that one trial adds to a volume."""

    movement_l: float
    pattern_l: float  # of a wall that moved as it never did in the pairs
    noise_l: float
    compression_l: float

    @property
    def grading_l(self) -> float:
        """How far the curve can stray within a second or two."""
        per = FITTED["grading"]
        return math.hypot(per["least_l"], per["noise"] * self.noise_l, per["movement"] * self.movement_l)


def intervals_for(measurement: Measurement, calibration: Calibration, doubts: Doubts) -> dict[str, list[float]]:
    intervals = {}
    reach = _REACH * (_VERSION_2 if calibration.method == "patches" and "full_breath" not in calibration.model else 1)
    for key, value in measurement.measures.items():
        if value is not None:
            half_width = reach * standard_error(key, value, calibration, doubts, FITTED["intervals"][key])
            if key in _REPEATED:
                half_width = max(half_width, min(_REPEATABLE_L, 0.08 * value))
            highest = 1.0 if key == "fev1_fvc" else math.inf
            intervals[key] = [max(0.0, value - half_width), min(value + half_width, highest)]
    return intervals


def standard_error(key: str, value: float, calibration: Calibration, doubts: Doubts, sizes: list[float]) -> float:
    """`sizes` are the error before anything is known of the patient, as a fixed part and a share of the value, and
    the errors for each litre of doubt from the trial's movement and from its noise.
    """
    fixed, share, per_litre, per_noise_litre = sizes
    # Three pairs are the fewest that the priors describe. With fewer, their own errors pass into every later trial.
    few = max(1.0, (3 / len(calibration.postures)) ** 0.25)
    own = calibration.residuals.get(key, [])
    scale = few * (calibration.trust.volume_scale if key in _VOLUMES else calibration.trust.flow_scale)
    prior_sd = scale * (fixed + share * abs(value)) * (1 if own else _UNTESTED)
    if key in _CAPACITIES:
        own = [error for name in _CAPACITIES for error in calibration.residuals.get(name, [])]
    variance = (_PRIOR_PAIRS * prior_sd**2 + sum(error**2 for error in own)) / (_PRIOR_PAIRS + len(own))
    doubt_l = math.hypot(doubts.movement_l, doubts.pattern_l, doubts.compression_l * (key in _SQUEEZED))
    return math.hypot(math.sqrt(variance), per_litre * doubt_l, per_noise_litre * doubts.noise_l)
