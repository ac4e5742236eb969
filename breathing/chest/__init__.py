"""Find the chest in a depth frame."""

from breathing.chest.locate import Chest, find_chest

__all__ = ["Chest", "find_chest"]
