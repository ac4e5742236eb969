"""The simulated study: calibrate each person on five pairs, then measure them with the same and with changed lungs."""

from collections.abc import Callable, Sequence

from breathing.calibration import Pair, find_effort, make_pair
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.simulation import SMALL_CAMERA, Lens, as_set_up, random_rig
from breathing.simulation.blows import RealBlow
from breathing.simulation.cohort import study_trials
from breathing.spirometers import parse_export
from breathing.traces import join_walls, traces_of
from breathing.validation.evaluation import Tally
from breathing.validation.results import Validation


def run_study(
    seeds: Sequence[int],
    movement: str,
    blows: Sequence[RealBlow] = (),
    lens: Lens = SMALL_CAMERA,
    progress: Callable[[float], None] = lambda share: None,
    cameras: int = 1,
) -> Validation:
    """Each point's `trial` says what became of the lungs: unchanged, fallen or recovered."""
    tally, warnings = Tally(), []
    for index, seed in enumerate(seeds):
        rig = random_rig(seed) if cameras == 2 else None
        pairs, checks, trials = [], [], study_trials(seed, movement, blows, lens, rig)
        for number, (role, trial) in enumerate(trials):
            progress((index + number / len(trials)) / len(seeds))
            try:
                traces = traces_of(trial.recording())
                if rig:
                    traces = join_walls(traces, traces_of(trial.recording(side="back")), as_set_up(rig, seed))
                effort = find_effort(traces, trial.test)
            except Refusal as refusal:
                tally.unusable += 1
                warnings.append(Finding("study_trial_refused", seed=seed, number=number, cause=refusal))
                continue
            if role == "paired":
                pairs.append(make_pair(f"Pair {number}", effort, parse_export(trial.spirometer_csv(), trial.test)))
            else:
                checks.append(Pair(role, effort, trial.truth(), delay_s=0.0))
        tally.add(f"Person {seed}", pairs, checks)
    return tally.validation(warnings)
