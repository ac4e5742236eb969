"""A seated person who breathes a known curve, filmed by a depth camera. It shares no model with the methods."""

from breathing.simulation.blows import read_blows
from breathing.simulation.camera import empty_room_m
from breathing.simulation.person import Lungs, SimulatedPerson, random_person
from breathing.simulation.rigs import as_set_up, random_rig
from breathing.simulation.sensor import KINECT_V2, REALSENSE, SMALL_CAMERA, Lens
from breathing.simulation.trial import Hardships, SimulatedTrial, simulate_trial

__all__ = [
    "KINECT_V2",
    "REALSENSE",
    "SMALL_CAMERA",
    "Hardships",
    "Lens",
    "Lungs",
    "SimulatedPerson",
    "SimulatedTrial",
    "as_set_up",
    "empty_room_m",
    "random_person",
    "random_rig",
    "read_blows",
    "simulate_trial",
]
