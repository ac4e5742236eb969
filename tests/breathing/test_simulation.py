import shutil
from dataclasses import replace

import numpy as np
import pytest

from breathing.errors import Refusal
from breathing.simulation import SMALL_CAMERA, random_person, read_blows, simulate_trial
from breathing.simulation.body import Body, Pose
from breathing.simulation.manoeuvre import breathe
from breathing.simulation.movement import poses, squeezed_l
from tests import shared, support


@pytest.mark.parametrize("pose", [Pose(1, 0), Pose(0, 1), Pose(-0.5, -0.5)])
def test_the_trunk_grows_by_the_air_that_it_holds(pose):
    """Seen from 50 m, rays are parallel, and depth times area is volume. The back takes what the sides add."""
    person = random_person(3)
    body, step_m = Body(replace(person, build=replace(person.build, looseness=0)), recline_rad=0), 0.002
    y_m, x_m = np.mgrid[-0.7:0:step_m, -0.3:0.3:step_m]
    rays = np.array([x_m / 20, y_m / 20, np.ones_like(x_m)], np.float32)
    before, after = (body.distances(np.array([0, 0, -20], np.float32), rays, p) for p in (Pose(0, 0), pose))
    front_l = 1000 * step_m**2 * (np.minimum(before, 20) - np.minimum(after, 20)).sum()
    assert 0.75 < front_l / (pose.rib_l + pose.abdomen_l) < 1.1


@pytest.mark.parametrize(
    ("pose", "litres"), [(Pose(1, 0), 1), (Pose(0, 1), 1), (Pose(0, 0, bend_m=0.01, hunch_m=0.005), 0)]
)
def test_between_them_the_two_walls_hold_the_air_and_none_of_the_posture(pose, litres):
    """The front alone sweeps a little more than the abdomen's air, as the flanks of the back follow it."""
    person = random_person(3)
    body, step_m = Body(replace(person, build=replace(person.build, looseness=0, rib_lift_m=0)), 0), 0.002
    y_m, x_m = np.mgrid[-0.7:0:step_m, -0.3:0.3:step_m]

    def volume_l(pose):
        front, back = (
            body.trunk(np.float32([0, 0, -20 * way]), np.float32([x_m / 20, y_m / 20, way + 0 * x_m]), pose)
            for way in (1, -1)
        )
        return 1000 * step_m**2 * (40 - front - back).clip(0).sum()

    assert volume_l(pose) - volume_l(Pose(0, 0)) == pytest.approx(litres, abs=0.04)


def test_a_trial_is_the_same_every_time_it_is_played():
    first, second = (next(support.simulated().recording().frames).depth for _ in range(2))
    assert np.array_equal(first, second)


def test_a_blow_squeezes_the_gas_by_boyles_law():
    # 2 L of residue and 4 L of air at 1.05 atmospheres take up 6 / 1.05 L.
    lungs = replace(random_person(0).lungs, residual_l=2.0, pressure_atm=0.05)
    air_l = np.r_[np.full(200, 4.0), np.zeros(200)]
    squeezed = squeezed_l(lungs, air_l, np.clip(np.arange(400) / 100 - 0.5, 0, None), effort=1)
    assert (squeezed[40], squeezed[190]) == pytest.approx((0, 6 - 6 / 1.05), abs=1e-3)


def test_changed_lungs_change_the_truth():
    person = random_person(0)
    before, after = (
        simulate_trial(p, "fvc", 0, lens=SMALL_CAMERA).truth() for p in (person, person.with_lungs(0.8, 0.6))
    )
    assert after.measures["fvc"] / before.measures["fvc"] == pytest.approx(0.8, abs=0.001)
    assert after.measures["pef"] / before.measures["pef"] == pytest.approx(0.8 * 0.6, abs=0.06)


def test_a_real_blow_gives_its_shape_to_the_trial(tmp_path):
    shutil.copy(shared.data("waveforms/ats24-01.csv"), tmp_path)
    published = shared.published("ats24-01")
    truth = simulate_trial(random_person(0, read_blows(tmp_path)), "fvc", 0, lens=SMALL_CAMERA).truth()
    assert truth.measures["fev1_fvc"] == pytest.approx(published["fev1"] / published["fvc"], abs=0.03)


def test_a_folder_with_no_blows_is_refused(tmp_path):
    with pytest.raises(Refusal, match="no forced blow"):
        read_blows(tmp_path)


def test_a_blow_that_stops_above_the_resting_level_can_be_acted():
    person = random_person(0)
    manoeuvre = breathe(person.lungs, "fvc", rng := np.random.default_rng(0))
    shallow = replace(manoeuvre, air_l=manoeuvre.air_l.clip(0))
    assert np.isfinite(poses(person, shallow, "fvc", 1.0, rng)).all()
