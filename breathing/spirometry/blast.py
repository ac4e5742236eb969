"""Whether a breath out is a forced blow. How much evidence that takes depends on what is known already."""

import numpy as np

from breathing.errors import Refusal
from breathing.spirometry.curve import Curve, low_pass
from breathing.spirometry.forced import time_at_share
from breathing.spirometry.keypoints import Limb

# Peak flow, in capacities a second. A relaxed breath out reaches about the first.
_COULD_BE_PER_S, _CLEARLY_PER_S, _TRAPS_AIR_PER_S = 0.65, 0.9, 1.3


def is_clearly_forced(curve: Curve, limb: Limb) -> bool:
    """For a breath that nobody has called a blow, as in a file with no kind of test, or with several breaths."""
    return _is_fast_or_sudden(curve, limb, _CLEARLY_PER_S)


def check_could_be_forced(curve: Curve, limb: Limb, rough: bool = False) -> None:
    """For a breath that the operator calls a blow, so refuse only what is clearly none.

    Through very narrow airways, noise can hide a sudden start. In a `rough` curve, a jolt can hide all but the tail.
    """
    by_its_start = _is_fast_or_sudden(curve, limb, _COULD_BE_PER_S) or _starts_at_full_flow(curve, limb)
    if not (by_its_start or (rough and _fades_like_a_blow(curve, limb))):
        raise Refusal.of("not_forced")


def keeps_the_blast(curve: Curve, limb: Limb) -> bool:
    """For a method's curve of a known blow. If it shows none, movement or noise has bent it."""
    return is_clearly_forced(curve, limb) or _fades_like_a_blow(curve, limb)


def is_too_fast_for_a_slow_test(curve: Curve, limb: Limb) -> bool:
    return forcefulness(curve, limb)[0] > _TRAPS_AIR_PER_S


def tail_ratio(curve: Curve, limb: Limb) -> float:
    """How much longer a breath takes to fade than to start: about 1 for a breath in, and far more for a blow."""
    t5, t25, t75, t95 = (time_at_share(curve, limb, share) for share in (0.05, 0.25, 0.75, 0.95))
    return (t95 - t75) / (t25 - t5)


def forcefulness(curve: Curve, limb: Limb) -> tuple[float, float]:
    """Peak flow in capacities a second, and the seconds that flow took to rise from 20% to 80% of that peak."""
    part = curve.part(*limb)
    flow = low_pass(part.flow_l_s, curve.step_s, 5) / (part.exhaled_l[-1] - part.exhaled_l[0])
    high = int(np.argmax(flow >= 0.8 * flow.max()))
    low = np.flatnonzero(flow[:high] <= 0.2 * flow.max())
    return float(flow.max()), (high - (low[-1] if len(low) else 0)) * curve.step_s


def _is_fast_or_sudden(curve: Curve, limb: Limb, fast_per_s: float) -> bool:
    """A blow is fast, or, through narrowed airways, at least sudden."""
    peak_per_s, rise_s = forcefulness(curve, limb)
    return peak_per_s > fast_per_s or (rise_s < 0.3 and tail_ratio(curve, limb) > 1.4)


def _fades_like_a_blow(curve: Curve, limb: Limb) -> bool:
    """Through very narrow airways a blow is slow, but its tail is still far longer than a gentle breath's."""
    return tail_ratio(curve, limb) > 3 and forcefulness(curve, limb)[0] > 0.45


def _starts_at_full_flow(curve: Curve, limb: Limb) -> bool:
    """Whether the start of the breath moves faster than its middle. Noise hardly matters, as it uses no flow."""
    t5, t20, t45, t60 = (time_at_share(curve, limb, share) for share in (0.05, 0.2, 0.45, 0.6))
    return t20 - t5 < 0.75 * (t60 - t45)
