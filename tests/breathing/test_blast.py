import numpy as np
import pytest

from breathing.errors import Refusal
from breathing.spirometry import Curve, blast

TIME_S = np.arange(1200) / 100


def answers(share_out):
    curve, limb = Curve.from_volume(TIME_S, 4 * share_out), (0, int(share_out.argmax()))

    def could_be(rough):
        try:
            blast.check_could_be_forced(curve, limb, rough)
        except Refusal:
            return False
        return True

    questions = (blast.keeps_the_blast, blast.is_clearly_forced, blast.is_too_fast_for_a_slow_test)
    return [could_be(rough=True), could_be(rough=False), *(bool(asks(curve, limb)) for asks in questions)]


@pytest.mark.parametrize(("seconds", "yeses"), [(2.6, 0), (2.2, 2), (1.5, 4), (1.1, 5)])
def test_an_even_breath_must_be_faster_the_less_is_known_of_it(seconds, yeses):
    # Half a cosine peaks at pi / 2 / seconds capacities a second: 0.60, 0.71, 1.05 and 1.43.
    share_out = (1 - np.cos(np.pi * np.minimum(TIME_S / seconds, 1))) / 2
    assert answers(share_out) == [True] * yeses + [False] * (5 - yeses)


def test_a_slow_blow_through_narrow_airways_is_known_by_its_sudden_start():
    assert answers(1 - np.exp(-TIME_S / 2.5)) == [True, True, True, True, False]


def test_a_long_tail_after_a_gentle_start_is_a_blow_only_in_a_rough_curve():
    flow = np.interp(TIME_S, [0, 1.5, 2.2, 2.6, 11], [0, 0.45, 0.45, 0.05, 0])  # 0.96 in all, so it peaks at 0.47
    assert answers(np.cumsum(flow) / flow.sum()) == [True, False, True, False, False]
