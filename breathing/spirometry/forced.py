"""The measures of a forced blow, as defined by ATS/ERS 2019."""

from dataclasses import dataclass

import numpy as np

from breathing.spirometry.curve import Curve
from breathing.spirometry.keypoints import Keypoints, Limb
from breathing.spirometry.measures import Measures

PLATEAU_L = 0.025
_BREATH_IN = 0.06  # of FVC
_FULL_BREATH_IN = 0.7  # of FVC; a smaller one only returns to quiet breathing


@dataclass(frozen=True)
class Blow:
    measures: Measures
    time_zero_s: float
    peak_flow_s: float
    end_s: float  # of the breath out, with any plateau that was held
    last_second_l: float


def measure_blow(curve: Curve, keypoints: Keypoints) -> Blow:
    blow = curve.part(keypoints.full, keypoints.empty)
    volume_l = blow.exhaled_l - blow.exhaled_l[0]
    fvc = float(volume_l[-1])
    peak = int(blow.flow_l_s.argmax())
    pef = float(blow.flow_l_s[peak])
    time_zero_s = float(blow.time_s[peak] - volume_l[peak] / pef)

    after_l = curve.exhaled_l[keypoints.empty :] - blow.exhaled_l[0]
    end_s, last_second_l = end_of_breath_out(curve, (keypoints.full, keypoints.empty), fvc)
    so_far_l = np.maximum.accumulate(volume_l)

    def out_by(seconds: float) -> float | None:
        """A trace that stops within the first second says nothing of later volumes. A blow that ends within it does."""
        known = curve.time_s[-1] >= time_zero_s + min(seconds, 1)
        return float(np.interp(time_zero_s + seconds, blow.time_s, so_far_l)) if known else None

    fev1 = out_by(1)
    fivc = float(fvc - after_l[curve.time_s[keypoints.empty :] < end_s + 5].min())
    t25, t50, t75 = (time_at_share(curve, (keypoints.full, keypoints.empty), share) for share in (0.25, 0.5, 0.75))
    fef25, fef50, fef75 = np.interp([t25, t50, t75], blow.time_s, blow.flow_l_s).tolist()
    measures: Measures = {
        "fvc": fvc,
        "fev1": fev1,
        "fev1_fvc": None if fev1 is None else fev1 / fvc,
        "pef": pef,
        "fef25": fef25,
        "fef50": fef50,
        "fef75": fef75,
        "fef25_75": fvc / 2 / (t75 - t25),
        "bev": float(np.interp(time_zero_s, blow.time_s, volume_l)),
        "fet": min(end_s, _plateau_s(blow.time_s, so_far_l)) - time_zero_s,
        "fev075": out_by(0.75),
        "fev6": out_by(6),
        "fivc": fivc if fivc > _FULL_BREATH_IN * fvc else None,
    }
    return Blow(measures, time_zero_s, float(blow.time_s[peak]), end_s, last_second_l)


def _plateau_s(time_s: np.ndarray, so_far_l: np.ndarray) -> float:
    """The end of the first still second. A pause that more air follows is no plateau."""
    next_second_l = np.interp(time_s + 1, time_s, so_far_l) - so_far_l
    return float(time_s[np.flatnonzero(next_second_l > PLATEAU_L).max(initial=-1) + 1] + 1)


def end_of_breath_out(curve: Curve, limb: Limb, capacity_l: float) -> tuple[float, float]:
    """When the next real breath in starts, and what came out in the second before. A wobble is not a breath."""
    out, after = curve.part(*limb), curve.part(limb[1], len(curve.time_s))
    volume_l = after.exhaled_l
    breathing_in = np.flatnonzero(volume_l < volume_l[0] - _BREATH_IN * capacity_l)
    last = breathing_in[0] if len(breathing_in) else len(volume_l) - 1
    turn = np.flatnonzero(after.flow_l_s[: last + 1] >= 0).max(initial=0)
    end_s = float(after.time_s[turn + np.flatnonzero(volume_l[turn : last + 1] >= volume_l[turn] - PLATEAU_L)[-1]])
    return end_s, float(volume_l[0] - np.interp(end_s - 1, out.time_s, np.maximum.accumulate(out.exhaled_l)))


def time_at_share(curve: Curve, limb: Limb, share: float) -> float:
    """When this share of a breath, in or out, has first moved."""
    part = curve.part(*limb)
    done = (part.exhaled_l - part.exhaled_l[0]) / (part.exhaled_l[-1] - part.exhaled_l[0])
    reached = max(1, int(np.argmax(done >= share)))
    return float(np.interp(share, done[reached - 1 : reached + 1], part.time_s[reached - 1 : reached + 1]))
