"""Thirty frames a second blunt a sharp peak of flow, by an amount that is the patient's own."""

from collections.abc import Sequence

import numpy as np

from breathing.spirometry import Curve
from breathing.spirometry.keypoints import Keypoints

_GAINS = (1.0, 1.3)  # lowering a peak would leave a notch or a plateau, which a physician would read as disease
_BETWEEN_PEOPLE, _BETWEEN_BLOWS = 0.06, 0.05  # standard deviations of the gain
_PEAK_S, _AROUND_S = 0.04, 0.2


def peak_gain(ratios: Sequence[float]) -> float:
    """The mean of the pairs' true peaks over the camera's, drawn toward 1 as far as they are few or disagree."""
    if not ratios:
        return 1.0
    logs = np.log(ratios)
    variance = (_BETWEEN_BLOWS**2 / len(logs) + logs.var()) / len(logs)
    return float(np.exp(logs.mean() / (1 + variance / _BETWEEN_PEOPLE**2)).clip(*_GAINS))


def with_peak_scaled(curve: Curve, keypoints: Keypoints, gain: float) -> Curve:
    """The blow with its flow times `gain` at the peak. The air comes from either side, so FEV1 and FVC stay."""
    peak = keypoints.full + int(curve.part(keypoints.full, keypoints.empty).flow_l_s.argmax())
    steps_l = np.diff(curve.exhaled_l, prepend=curve.exhaled_l[0])
    out_l = steps_l.clip(0) * (np.arange(len(steps_l)) > keypoints.full)
    near, around = (np.exp(-(((curve.time_s - curve.time_s[peak]) / s) ** 2) / 2) for s in (_PEAK_S, _AROUND_S))
    shift = near - around * (out_l @ near) / max(out_l @ around, 1e-9)
    # A breath that is all peak has no sides to take from.
    added_l = (gain - 1) * out_l * shift / max(shift[peak], 0.3)
    return Curve.from_volume(curve.time_s, curve.exhaled_l + np.cumsum(added_l))
