import numpy as np
import pytest

from breathing.frames import Box, Intrinsics
from pft.benchmark.analysis import thesis_volume_l


def test_the_mesh_of_a_flat_wall_holds_a_box():
    # The centres of 81 x 41 pixels span 0.2 x 0.1 m at 1 m, and the plane is 1 m behind: 20 L.
    depth = np.full((100, 100), 1000, np.uint16)
    assert thesis_volume_l(depth, Intrinsics(400, 400, 50, 50), Box(10, 20, 91, 61)) == pytest.approx(20, rel=1e-4)
