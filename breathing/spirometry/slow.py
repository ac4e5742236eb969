"""The measures of a slow manoeuvre (Soleimani 2018, equations 4.27 to 4.30)."""

import numpy as np

from breathing.spirometry.curve import Curve, low_pass
from breathing.spirometry.keypoints import Keypoints
from breathing.spirometry.measures import Measures, Source, no_measures
from breathing.spirometry.quality import over

_STABLE = 0.15  # of TV


def measure_slow(curve: Curve, keypoints: Keypoints, source: Source) -> tuple[Measures, list[str]]:
    vc, tv = keypoints.capacity(curve), keypoints.tidal_size(curve)
    measures = no_measures("svc") | {"vc": vc, "tv": tv}
    remedy = "Record at least four relaxed, even breaths before the deep one."
    if tv is None:
        return measures, [f"There are too few quiet breaths for TV, IC and ERV. {remedy}"]
    resting_l = curve.exhaled_l[keypoints.resting(curve)]
    ic = float(resting_l.mean() - curve.exhaled_l[keypoints.full])
    # Each breath's own end: a keypoint, found through a filter, can lie a little off it.
    smooth_l, reach = low_pass(curve.exhaled_l, curve.step_s, 3), round(0.4 / curve.step_s)
    wander_l = float(
        np.ptp([smooth_l[max(0, end - reach) : end + reach].max() for end in keypoints.resting(curve)[-3:]])
    )
    # A camera sees posture drift as well, so it gives them beyond the standard's limit, with a warning.
    if over(wander_l, max(tv, 0.1 * vc) if source == "camera" else _STABLE * tv) or not 0 < ic < vc:
        return measures, [f"The resting level wandered by {wander_l:.2f} L, so IC and ERV are not given. {remedy}"]
    warnings = []
    if wander_l > max(_STABLE * tv, 0.1):
        warnings.append(f"The resting level wandered by {wander_l:.2f} L, so IC and ERV are rough. {remedy}")
    return measures | {"ic": ic, "erv": vc - ic}, warnings
