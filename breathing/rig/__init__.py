"""Find where two opposing cameras stand, from double-sided chessboards (Soleimani 2018, chapter 5)."""

from breathing.rig.background import Background
from breathing.rig.boards import Boards, find_boards
from breathing.rig.photo import Photo
from breathing.rig.registration import register

__all__ = ["Background", "Boards", "Photo", "find_boards", "register"]
