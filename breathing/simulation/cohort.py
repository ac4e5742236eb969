"""The trials of one person in the simulated study."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from breathing.recordings.rig import Rig
from breathing.simulation.blows import RealBlow
from breathing.simulation.person import SimulatedPerson, random_person
from breathing.simulation.sensor import SMALL_CAMERA, Lens
from breathing.simulation.trial import SimulatedTrial, simulate_trial
from breathing.spirometry import Test

Role = Literal["paired", "unchanged", "fallen", "recovered"]
_PAIRED: tuple[Test, ...] = ("fvc", "fvc", "fvc", "svc", "svc")
_LATER: tuple[Test, ...] = ("fvc", "svc")


class StudyTrial(NamedTuple):
    role: Role
    trial: SimulatedTrial


def before_and_after(seed: int, blows: Sequence[RealBlow] = ()) -> tuple[SimulatedPerson, SimulatedPerson, Role]:
    """Even seeds fall, to lungs 20% smaller and 40% slower. Odd seeds are calibrated so, and recover.

    Half of each kind blow a real curve, if there are any; real curves are of healthy lungs only.
    """
    well = random_person(seed, blows if seed % 4 < 2 else ())
    ill = well.with_lungs(size=0.8, speed=0.6)
    return (ill, well, "recovered") if seed % 2 else (well, ill, "fallen")


def study_trials(
    seed: int, movement: str, blows: Sequence[RealBlow] = (), lens: Lens = SMALL_CAMERA, rig: Rig | None = None
) -> list[StudyTrial]:
    """Five paired trials, then a forced and a slow one with the same lungs, and again with changed lungs."""
    before, after, changed = before_and_after(seed, blows)
    plan: list[tuple[Role, Test]] = [("paired", test) for test in _PAIRED]
    plan += [("unchanged", test) for test in _LATER]
    plan += [(changed, test) for test in _LATER]
    trials = []
    for number, (role, test) in enumerate(plan):
        person = before if role in ("paired", "unchanged") else after
        paired = role == "paired"
        trial = simulate_trial(person, test, number, movement=movement, lens=lens, with_spirometer=paired, rig=rig)
        trials.append(StudyTrial(role, trial))
    return trials
