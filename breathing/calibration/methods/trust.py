"""How far a method is trusted before any pair has tested it."""

from typing import NamedTuple

from breathing.spirometry import Curve
from breathing.spirometry.keypoints import Keypoints


class Trust(NamedTuple):
    volume_scale: float  # its usual errors in volumes, against those of `patches` with one camera
    flow_scale: float  # and in the other measures
    lean_share: float  # how much of the shoulders' travel passes for air
    gap_share: float  # how much of a gap between its curve and the plain swelling is its own error
    most_doubt: float  # from movement, as a share of the breath, beyond which a trial is refused


class Volume(NamedTuple):
    """A method's litres, at the times of `effort.chest_mm`, and where it finds the manoeuvre in them."""

    curve: Curve
    keypoints: Keypoints
    novelty: float = 0.0  # how unlike the pairs' the wall's pattern was, as the root of its leverage
    compression_doubt_l: float = 0.0  # the standard error of the gas that is still squeezed after a second
