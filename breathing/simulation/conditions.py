"""The ways in which a real clinic departs from an ideal one, each as a row of the study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np

from breathing.errors import Refusal
from breathing.simulation.blows import RealBlow
from breathing.simulation.cohort import Role, before_and_after
from breathing.simulation.manoeuvre import Flaw
from breathing.simulation.person import SimulatedPerson
from breathing.simulation.sensor import KINECT_V2, REALSENSE, Lens
from breathing.simulation.trial import IDEAL, Hardships, SimulatedTrial, simulate_trial

Change = Callable[[SimulatedPerson], SimulatedPerson]
_PAIRS = 3


def _same(person: SimulatedPerson) -> SimulatedPerson:
    return person


def _child(person: SimulatedPerson) -> SimulatedPerson:
    """About 6 to 10 years old."""
    build, lungs, scale = person.build, person.lungs, 0.72
    litres = {name: getattr(lungs, name) * scale**2.7 for name in ("capacity_l", "tidal_l", "residual_l")}
    return replace(
        person,
        build=replace(build, size=scale * build.size, belly_m=0.3 * build.belly_m, bust_m=0),
        lungs=replace(lungs, breath_s=0.75 * lungs.breath_s, **litres),
    )


def _with_ribs(person: SimulatedPerson, more: float) -> SimulatedPerson:
    build = person.build
    quiet, deep = np.clip([build.quiet_rib_share + more, build.deep_rib_share + more], 0.15, 1.05).tolist()
    return replace(person, build=replace(build, quiet_rib_share=quiet, deep_rib_share=deep))


def _one_ratio(person: SimulatedPerson) -> SimulatedPerson:
    return replace(person, build=replace(person.build, deep_rib_share=person.build.quiet_rib_share))


def _lying(person: SimulatedPerson) -> SimulatedPerson:
    """The abdomen does more of the work, and the bed holds the spine."""
    held = {name: person.habits[name].scaled(0.2) for name in ("lean_rad", "bend_m", "slide_m", "turn_rad")}
    person = _with_ribs(person, -0.2)
    return replace(person, habits=person.habits | held, build=replace(person.build, rib_backward=0, looseness=0))


def _other_pressure(person: SimulatedPerson) -> SimulatedPerson:
    factor = 0.5 if person.lungs.pressure_atm > 0.05 else 2.0
    return replace(person, lungs=replace(person.lungs, pressure_atm=factor * person.lungs.pressure_atm))


def _severe_copd(person: SimulatedPerson) -> SimulatedPerson:
    """FEV1/FVC is about 0.35 to 0.45. Much gas is trapped, and it is squeezed hard."""
    lungs = person.lungs
    ill = {"capacity_l": 0.8 * lungs.capacity_l, "residual_l": 1.1 * lungs.capacity_l, "pressure_atm": 0.09}
    return replace(person, lungs=replace(lungs, emptying_s=1.1, slow_share=0.6, real_blow=None, **ill))


def _other_clothes(person: SimulatedPerson) -> SimulatedPerson:
    uniform = np.random.default_rng([person.seed, 7]).uniform
    return replace(person, build=replace(person.build, folds_m=uniform(0.001, 0.004), looseness=0.6 * uniform() ** 2))


@dataclass(frozen=True)
class Condition:
    about: str
    always: Hardships = IDEAL
    later: Callable[[Hardships, np.random.Generator], Hardships] = lambda usual, rng: usual
    person: Change = _same
    person_later: Change = _same
    lens: Lens = KINECT_V2
    distance_m: float = 1.5

    def after_calibration(self, person: SimulatedPerson, rng: np.random.Generator) -> tuple[SimulatedPerson, Hardships]:
        return self.person_later(self.person(person)), self.later(replace(self.always, hand_held=False), rng)


def _flawed(usual: Hardships, rng: np.random.Generator) -> Hardships:
    return replace(usual, flaw=get_args(Flaw)[rng.integers(1, len(get_args(Flaw)))])


def _jumping(usual: Hardships, rng: np.random.Generator) -> Hardships:
    return replace(usual, jump_mm=5.0 * rng.choice([-1, 1]), drift_mm_per_s=0.1 * rng.choice([-1, 1]))


CONDITIONS = {
    "ideal": Condition("Time of flight at 1.5 m"),
    "depth-jump": Condition("Every depth jumps 5 mm at the blast, and drifts 6 mm a minute", later=_jumping),
    "dark-cloth": Condition("A third of the top gives no depth", Hardships(dark_cloth=True)),
    "arms": Condition("The elbows move 1 to 2 cm", later=lambda _, rng: Hardships(elbows_m=rng.uniform(0.01, 0.02))),
    "hand-held": Condition("The spirometer is held, in one hand or both", Hardships(hand_held=True)),
    "bow": Condition("A bow of 4 to 8°, at hip and spine", later=lambda _, rng: Hardships(bow_deg=rng.uniform(4, 8))),
    "bent-double": Condition("A bow of 25°", later=lambda *_: Hardships(bow_deg=25)),
    "rib-share": Condition(
        "The ribs take a quarter more, or less, of the breath",
        person_later=lambda person: _with_ribs(person, -0.25 if person.build.deep_rib_share > 0.8 else 0.25),
    ),
    "one-ratio": Condition(
        "Ribs and abdomen keep one ratio in the pairs, and then the ribs take a quarter more",
        person=_one_ratio,
        person_later=lambda person: _with_ribs(person, 0.25),
    ),
    "compression": Condition("The pressure of the blow is halved or doubled", person_later=_other_pressure),
    "severe-copd": Condition("Severe COPD since the calibration", person_later=_severe_copd),
    "other-clothes": Condition("Other clothes", person_later=_other_clothes),
    "child": Condition("A child", person=_child),
    "wheelchair": Condition("In a wheelchair", Hardships(seat="wheelchair")),
    "lying": Condition("Lying under the camera", Hardships(seat="bed"), person=_lying),
    "bad-blows": Condition("A hesitation, an early stop, an extra breath or lungs not full", later=_flawed),
    "stereo-1m": Condition("RealSense at 1 m", lens=REALSENSE, distance_m=1.0),
    "stereo-bad-blows": Condition("Bad blows, RealSense at 1 m", later=_flawed, lens=REALSENSE, distance_m=1.0),
    "stereo-1.5m": Condition("RealSense at 1.5 m", lens=REALSENSE),
}


class Plan(NamedTuple):
    """A trial, before it is simulated. Rows that share one have equal plans, so it is filmed only once."""

    role: Role
    number: int
    person: SimulatedPerson
    lens: Lens
    distance_m: float
    hardships: Hardships

    def simulate(self, movement: str) -> SimulatedTrial:
        return simulate_trial(
            self.person,
            "fvc",
            self.number,
            movement=movement,
            lens=self.lens,
            distance_m=self.distance_m,
            with_spirometer=self.role == "paired",
            hardships=self.hardships,
        )


def plans(seed: int, name: str, blows: Sequence[RealBlow] = ()) -> list[Plan]:
    """Three paired blows, then one with the same lungs and one with changed lungs."""
    condition, rng = CONDITIONS[name], np.random.default_rng([seed, 8])
    before, after, changed = before_and_after(seed, blows)
    view = condition.lens, condition.distance_m
    planned = [Plan("paired", number, condition.person(before), *view, condition.always) for number in range(_PAIRS)]
    later: list[tuple[Role, int, SimulatedPerson]] = [("unchanged", 5, before), (changed, 7, after)]
    for role, number, lungs in later:
        person, hardships = condition.after_calibration(lungs, rng)
        planned.append(Plan(role, number, person, *view, hardships))
    return planned


def named(names: Sequence[str]) -> list[str]:
    """These conditions, or every one for "all"."""
    if unknown := [name for name in names if name not in ("all", *CONDITIONS)]:
        raise Refusal.of("unknown_condition", name=unknown[0], conditions=", ".join(CONDITIONS))
    return [name for name in CONDITIONS if name in names or "all" in names]
