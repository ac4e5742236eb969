import numpy as np
import pytest

from breathing.simulation import random_person
from breathing.simulation.body import Body, Pose
from tests import support


@pytest.mark.parametrize("pose", [Pose(1, 0), Pose(0, 1), Pose(-0.5, -0.5)])
def test_the_trunk_grows_by_the_air_that_it_holds(pose):
    """Seen from 50 m, rays are parallel, and depth times area is volume. The back takes what the sides add."""
    body, step_m = Body(random_person(3), recline_rad=0), 0.002
    y_m, x_m = np.mgrid[-0.7:0:step_m, -0.3:0.3:step_m]
    rays = np.array([x_m / 20, y_m / 20, np.ones_like(x_m)], np.float32)
    before, after = (body.distances(np.array([0, 0, -20], np.float32), rays, p) for p in (Pose(0, 0), pose))
    front_l = 1000 * step_m**2 * (np.minimum(before, 20) - np.minimum(after, 20)).sum()
    assert 0.75 < front_l / (pose.rib_l + pose.abdomen_l) < 1.05


def test_a_trial_is_the_same_every_time_it_is_played():
    first, second = (next(support.simulated().recording().frames).depth for _ in range(2))
    assert np.array_equal(first, second)
