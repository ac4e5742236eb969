"""The simulated trials that the constants are fitted on."""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from breathing.calibration import Pair, find_effort, make_pair
from breathing.errors import Refusal
from breathing.simulation import KINECT_V2, SimulatedTrial, as_set_up, random_rig
from breathing.simulation.blows import RealBlow
from breathing.simulation.cohort import study_trials
from breathing.simulation.conditions import CONDITIONS, plans
from breathing.spirometers import parse_export
from breathing.traces import Traces, join_walls, traces_of

# Rows that no constant can mend count for less, and those that most patients are in for more.
_WEIGHTS = {"ideal": 2, "free": 2, "bow": 1.5, "stereo-1m": 1.5, "severe-copd": 0.4, "stereo-1.5m": 0.4}
# Bodies differ most in how they move, so these rows need many people. The slower rows film only the first few.
_FOR_EVERYONE, _FIRST_FEW = ("ideal", "arms", "hand-held", "bow", "bent-double", "rib-share"), 8


class Visit(NamedTuple):
    seed: int
    condition: str
    pairs: list[Pair]  # one list for all conditions that share their calibration
    checks: list[Pair]  # later trials, with their true curves

    @property
    def weight(self) -> float:
        return _WEIGHTS.get(self.condition, 1)


def visits_of(seed: int, blows: Sequence[RealBlow], cache: Path) -> Iterator[Visit]:
    def paired(role: str, trial: SimulatedTrial, key: str) -> list[Pair]:
        try:
            effort = find_effort(_kept(cache, key, partial(_filmed, trial, seed)), trial.test)
        except Refusal:
            return []
        if role == "paired":
            return [make_pair(key, effort, parse_export(trial.spirometer_csv(), trial.test))]
        return [Pair(role, effort, trial.truth(), delay_s=0.0)]

    shared: dict[str, list[Pair]] = {}
    for name in CONDITIONS if seed < _FIRST_FEW else _FOR_EVERYONE:
        *before, unchanged, changed = plans(seed, name, blows)
        if repr(before) not in shared:
            shared[repr(before)] = [p for plan in before for p in paired("paired", plan.simulate("still"), repr(plan))]
        checks = [p for plan in (unchanged, changed) for p in paired(plan.role, plan.simulate("still"), repr(plan))]
        yield Visit(seed, name, shared[repr(before)], checks)
    for cameras in (1, 2) if seed < _FIRST_FEW and seed % 4 in (0, 3) else (1,):
        trials = study_trials(seed, "free", blows, KINECT_V2, random_rig(seed) if cameras == 2 else None)
        found = [paired(*one, f"{seed}free{cameras}{KINECT_V2}{number}") for number, one in enumerate(trials)]
        pairs, checks = ([pair for one in part for pair in one] for part in (found[:5], found[5:]))
        yield Visit(seed, "free" if cameras == 1 else "two cameras", pairs, checks)


def _filmed(trial: SimulatedTrial, seed: int) -> Traces:
    front = traces_of(trial.recording())
    if trial.rig is None:
        return front
    return join_walls(front, traces_of(trial.recording(side="back")), as_set_up(trial.rig, seed))


def _kept(cache: Path, key: str, film: Callable[[], Traces]) -> Traces:
    path = cache / hashlib.sha1(key.encode()).hexdigest()
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(film()))
    return pickle.loads(path.read_bytes())
