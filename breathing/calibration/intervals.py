"""A 95% interval for each camera value."""

import math

from breathing.spirometry.measures import Measures

# Mean absolute errors before anything is known of the patient. Those in litres, and PEF's, are the
# thesis's for patients keeping still. The rest are set in proportion to them.
_PRIOR_ERRORS = {
    "fvc": 0.200, "fev1": 0.299, "fev1_fvc": 0.07, "pef": 1.717, "fef25": 1.5, "fef50": 1.0, "fef75": 0.5,
    "fef25_75": 0.8, "bev": 0.06, "fet": 0.8, "vc": 0.214, "ic": 0.279, "tv": 0.098, "erv": 0.280,
}  # fmt: skip
_PRIOR_PAIRS = 3  # the prior counts as this many pairs, so that two or three that agree by luck cannot shrink it away
_SD_PER_MEAN_ERROR = math.sqrt(math.pi / 2)


def intervals_for(measures: Measures, residuals: dict[str, list[float]], lean_l: float) -> dict[str, list[float]]:
    intervals = {}
    for key, value in measures.items():
        if value is None:
            continue
        own = residuals.get(key, [])
        prior_sd = _SD_PER_MEAN_ERROR * _PRIOR_ERRORS[key]
        variance = (_PRIOR_PAIRS * prior_sd**2 + sum(error**2 for error in own)) / (_PRIOR_PAIRS + len(own))
        lean = lean_l * _PRIOR_ERRORS[key] / _PRIOR_ERRORS["fev1"]
        half_width = math.hypot(1.96 * math.sqrt(variance), 1.5 * lean)
        intervals[key] = [max(0.0, value - half_width), min(value + half_width, 1.0 if key == "fev1_fvc" else math.inf)]
    return intervals
