"""The simulator as a camera. `simulated:back` stands behind the same person, in the same room."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from breathing.cameras import Cue
from breathing.cameras.replay import paced
from breathing.errors import Refusal
from breathing.frames import Recording
from breathing.recordings.rig import Side
from breathing.rig import Photo
from breathing.simulation import SMALL_CAMERA, SimulatedTrial, random_person, random_rig, simulate_trial
from breathing.simulation.chessboards import THICKNESS_MM, photograph_set_up

RIG = random_rig(0)
BOARD_THICKNESS_MM = THICKNESS_MM


def acted_trial(cue: Cue) -> SimulatedTrial:
    return simulate_trial(random_person(cue.person), cue.test, cue.trial, lens=SMALL_CAMERA, rig=RIG)


@contextmanager
def connect(argument: str, cue: Cue) -> Iterator[Recording]:
    recording = acted_trial(cue).recording(side=_side(argument))
    recording.frames = paced(recording.frames, cue.start_s)
    yield recording


def photograph(argument: str) -> Photo:
    return photograph_set_up(RIG, _side(argument), SMALL_CAMERA, np.random.default_rng())


def _side(argument: str) -> Side:
    if argument not in ("", "front", "back"):
        raise Refusal("The simulated cameras are simulated and simulated:back.")
    return "back" if argument == "back" else "front"
