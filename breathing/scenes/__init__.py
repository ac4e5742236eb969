"""Simulated scenes of quiet breathing, in each paper's own conditions. They share no model with the methods."""

from breathing.scenes.bed import BedScene, bed_scene
from breathing.scenes.breath import Breathing
from breathing.scenes.seated import SeatedScene, seated_scene
from breathing.scenes.shirt import ShirtScene, shirt_scene

__all__ = ["BedScene", "Breathing", "SeatedScene", "ShirtScene", "bed_scene", "seated_scene", "shirt_scene"]
