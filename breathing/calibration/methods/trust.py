"""How far a method is trusted before any pair has tested it."""

from typing import NamedTuple


class Trust(NamedTuple):
    volume_scale: float  # its usual errors in volumes, against those of `patches` with one camera
    flow_scale: float  # and in the other measures
    lean_share: float  # how much of the shoulders' travel passes for air
    gap_share: float  # how much of a gap between its curve and the plain swelling is its own error
    most_doubt: float  # from movement, as a share of the breath, beyond which a trial is refused
