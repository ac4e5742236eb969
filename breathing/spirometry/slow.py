"""The measures of a slow manoeuvre (Soleimani 2018, equations 4.27 to 4.30)."""

import numpy as np

from breathing.spirometry.curve import Curve
from breathing.spirometry.keypoints import Keypoints
from breathing.spirometry.measures import Measures, no_measures


def measure_slow(curve: Curve, keypoints: Keypoints) -> tuple[Measures, list[str]]:
    vc, tv = keypoints.capacity(curve), keypoints.tidal_size(curve)
    measures = no_measures("svc") | {"vc": vc, "tv": tv}
    remedy = "Record at least four relaxed, even breaths before the deep one."
    if tv is None:
        return measures, [f"There are too few quiet breaths for TV, IC and ERV. {remedy}"]
    resting_l = curve.exhaled_l[keypoints.resting(curve)]
    ic = float(resting_l.mean() - curve.exhaled_l[keypoints.full])
    wander_l = float(np.ptp(resting_l[-3:]))
    if wander_l > max(tv, 0.1 * vc) or not 0 < ic < vc:
        return measures, [f"The resting level wandered by {wander_l:.2f} L, so IC and ERV are not given. {remedy}"]
    warnings = []
    if wander_l > max(0.15 * tv, 0.1):
        warnings.append(f"The resting level wandered by {wander_l:.2f} L, so IC and ERV are rough. {remedy}")
    return measures | {"ic": ic, "erv": vc - ic}, warnings
