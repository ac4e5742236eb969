"""The measures of a slow manoeuvre (Soleimani 2018, equations 4.27 to 4.30)."""

import numpy as np

from breathing.findings import Finding
from breathing.spirometry.curve import Curve, low_pass
from breathing.spirometry.keypoints import Keypoints
from breathing.spirometry.measures import Measures, Source, no_measures
from breathing.spirometry.quality import over

_STABLE = 0.15  # of TV


def measure_slow(curve: Curve, keypoints: Keypoints, source: Source) -> tuple[Measures, list[str]]:
    vc, tv = keypoints.capacity(curve), keypoints.tidal_size(curve)
    measures = no_measures("svc") | {"vc": vc, "tv": tv}
    if tv is None:
        return measures, [Finding("too_few_quiet_breaths")]
    resting_l = curve.exhaled_l[keypoints.resting(curve)]
    ic = float(resting_l.mean() - curve.exhaled_l[keypoints.full])
    # Each breath's own end: a keypoint, found through a filter, can lie a little off it.
    smooth_l, reach = low_pass(curve.exhaled_l, curve.step_s, 3), round(0.4 / curve.step_s)
    wander_l = float(
        np.ptp([smooth_l[max(0, end - reach) : end + reach].max() for end in keypoints.resting(curve)[-3:]])
    )
    # A camera sees posture drift as well, so it gives them beyond the standard's limit, with a warning.
    if over(wander_l, max(tv, 0.1 * vc) if source == "camera" else _STABLE * tv) or not 0 < ic < vc:
        return measures, [Finding("resting_level_lost", wander_l=wander_l)]
    warnings: list[str] = []
    if wander_l > max(_STABLE * tv, 0.1):
        warnings.append(Finding("resting_level_wandered", wander_l=wander_l))
    return measures | {"ic": ic, "erv": vc - ic}, warnings
