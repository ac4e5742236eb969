import numpy as np
import pytest

from breathing.coaching import Coach, Phase, WallDepth
from breathing.simulation.trial import Hardships
from tests import support
from tests.shared import data

MM_PER_LITRE = 7


def ease(*legs):
    """Litres exhaled at 30 Hz, through each level in the seconds given."""
    curve = [0.0]
    for level, seconds in legs:
        curve += list(
            curve[-1] + (level - curve[-1]) * (1 - np.cos(np.linspace(0, np.pi, round(30 * seconds) + 1)[1:])) / 2
        )
    return curve


def quiet(breaths):
    return [(-0.55, 1.4), (0, 1.9)] * breaths


def coached(test, exhaled_l, noise_mm=0.05, lost=lambda time_s: False):
    """When each phase last began."""
    coach, began, previous = Coach(test), {}, None
    for index, mm in enumerate(
        MM_PER_LITRE * np.array(exhaled_l) + np.random.default_rng(0).normal(0, noise_mm, len(exhaled_l))
    ):
        if not lost(index / 30):
            coach.add(index / 30, mm)
        if coach.phase is not previous:
            began[previous := coach.phase] = index / 30
    return began


@pytest.mark.parametrize("breaths", [1, 4])
@pytest.mark.parametrize("noise_mm", [0.03, 0.2])
def test_prompts_follow_real_blows_and_never_stop_one_early(breaths, noise_mm):
    for number in range(1, 41):
        time_s, volume_l, _ = np.loadtxt(data(f"blows/adult-{number:02d}.csv"), delimiter=",", skiprows=1).T
        lead = ease(*quiet(breaths), (-0.7 * volume_l.max(), 1.6), (-0.7 * volume_l.max(), 0.5))
        blow = lead[-1] + np.interp(np.arange(0, time_s[-1] + 3, 1 / 30), time_s, volume_l)
        began, start_s = coached("fvc", [*lead, *blow], noise_mm), len(lead) / 30
        assert list(began) == list(Phase), number
        assert start_s - 1 < began[Phase.OUT] < start_s + 0.1
        assert began[Phase.DONE] > start_s + time_s[volume_l.argmax()], number
        assert (
            np.interp(began[Phase.BACK_IN] - start_s, time_s, np.maximum.accumulate(volume_l)) > 0.96 * volume_l.max()
        )


def test_the_deep_breath_is_asked_for_as_the_third_quiet_breath_ends():
    began = coached("fvc", ease(*quiet(6)))
    assert list(began) == [Phase.QUIET, Phase.DEEP_IN]
    assert began[Phase.DEEP_IN] == pytest.approx(3 * 3.3, abs=0.7)


# Four litres that empty with a time constant of 1.5 s are within 0.15 L of their end after 4.9 s.
LEAD = ease(*quiet(3), (-2.8, 1.6), (-2.8, 0.5))
SLOW_BLOW = [*LEAD, *(1.2 - 4 * np.exp(-np.arange(0, 16, 1 / 30) / 1.5))]
NEARLY_EMPTY_S = len(LEAD) / 30 + 4.9


@pytest.mark.parametrize("noise_mm", [0.5, 1.2])
def test_a_stereo_cameras_noise_is_no_breath(noise_mm):
    assert Phase.KEEP_GOING not in coached("fvc", ease(*quiet(12)), noise_mm)
    assert coached("fvc", SLOW_BLOW, noise_mm)[Phase.BACK_IN] > NEARLY_EMPTY_S


@pytest.mark.parametrize("start_s", np.arange(0.3, 3.4, 0.3))
def test_joining_in_the_middle_of_a_breath_does_not_make_the_next_one_deep(start_s):
    assert Phase.BACK_IN not in coached("fvc", ease(*quiet(8)), lost=lambda time_s: time_s < start_s)
    assert coached("fvc", SLOW_BLOW, lost=lambda time_s: time_s < start_s)[Phase.BACK_IN] > NEARLY_EMPTY_S


@pytest.mark.parametrize("after_s", [0.5, 1, 2, 3])
def test_frames_lost_on_a_busy_computer_are_no_plateau(after_s):
    began = coached("fvc", SLOW_BLOW, lost=lambda time_s: 0 < time_s - len(LEAD) / 30 - after_s < 1.5)
    assert began[Phase.BACK_IN] > NEARLY_EMPTY_S


@pytest.mark.parametrize(
    ("person", "how"), [(0, {"movement": "free"}), (2, {"movement": "free"}), (4, {"hardships": Hardships(bow_deg=8)})]
)
def test_a_lunge_or_a_bow_is_not_taken_for_the_breath_in(person, how):
    traces, manoeuvre = support.traces(person, "fvc", 1, **how), support.simulated(person, "fvc", 1, **how).manoeuvre
    live_mm = list(map(WallDepth(traces.layout).add, traces.channels["patches_mm"], traces.channels["room_mm"]))
    began = coached("fvc", np.interp(np.arange(0, traces.time_s[-1], 1 / 30), traces.time_s, live_mm) / MM_PER_LITRE, 0)
    assert (
        np.interp(began[Phase.BACK_IN], manoeuvre.time_s, np.minimum.accumulate(manoeuvre.air_l))
        < manoeuvre.air_l.min() + 0.15
    )
    assert began[Phase.DONE] > manoeuvre.time_s[manoeuvre.air_l.argmin()]


def test_a_sigh_does_not_end_the_test():
    assert Phase.BACK_IN not in coached("fvc", ease(*quiet(2), (-1.8, 2), (0, 2.5), *quiet(3)))


def test_a_slow_manoeuvre_is_not_hurried():
    began = coached("svc", ease(*quiet(5), (-2.8, 3), (-2.8, 0.5), (1.2, 8), (1.2, 1.5), (-0.4, 1.5), (0, 2)))
    assert 16.5 + 3.5 + 8 <= began[Phase.BACK_IN] < began[Phase.DONE]
