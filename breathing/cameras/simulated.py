"""The simulator as a camera."""

from collections.abc import Iterator
from contextlib import contextmanager

from breathing.cameras import Cue
from breathing.cameras.replay import paced
from breathing.frames import Recording
from breathing.simulation import SMALL_CAMERA, SimulatedTrial, random_person, simulate_trial


def acted_trial(cue: Cue) -> SimulatedTrial:
    return simulate_trial(random_person(cue.person), cue.test, cue.trial, lens=SMALL_CAMERA)


@contextmanager
def connect(argument: str, cue: Cue) -> Iterator[Recording]:
    recording = acted_trial(cue).recording()
    recording.frames = paced(recording.frames)
    yield recording
