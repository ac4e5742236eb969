"""How far a method is trusted before any pair has tested it."""

from typing import NamedTuple


class Trust(NamedTuple):
    prior_scale: float  # its usual errors, against those of `patches`
    gap_share: float  # how much of a gap between its curve and the plain swelling is its own error
    most_doubt: float  # from movement, as a share of the breath, beyond which a trial is refused
