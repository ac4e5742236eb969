"""What stays the same from one of a person's trials to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from breathing.simulation.blows import RealBlow


@dataclass(frozen=True)
class Lungs:
    capacity_l: float
    emptying_s: float  # the time constant of a blow's fast part
    slow_share: float  # of the capacity, which empties five times more slowly
    reserve_share: float  # ERV over VC
    tidal_l: float
    breath_s: float
    residual_l: float  # what cannot be breathed out, but can be squeezed
    pressure_atm: float  # in the lungs, at the height of a blow
    speed: float = 1.0  # of emptying, against this person's usual
    real_blow: RealBlow | None = None  # takes the place of the two compartments


@dataclass(frozen=True)
class Build:
    size: float  # 1 is an adult of 170 cm
    breadth: float
    belly_m: float
    bust_m: float
    folds_m: float  # of the clothes
    looseness: float  # 0 clings; 1 hangs straight from the chest and hides the abdomen
    quiet_rib_share: float  # of a breath; the abdomen takes the rest
    deep_rib_share: float
    rib_level: float  # where the ribs swell most, in metres above the seat at size 1
    rib_sideways: float  # their growth to each side, and to the back, for each unit forward
    rib_backward: float
    rib_lift_m: float  # how far a litre raises the breastbone
    hinge_level: float  # where the spine starts to bend


@dataclass(frozen=True)
class Habit:
    """How far one joint moves at each stage of a manoeuvre, for someone free to move."""

    rocking: float  # with each quiet breath
    filling: float
    jolting: float  # at the instant of the blast
    lunging: float
    emptying: float
    sway: float

    def scaled(self, factor: float) -> Self:
        return type(self)(*(factor * value for value in vars(self).values()))


@dataclass(frozen=True)
class SimulatedPerson:
    seed: int
    lungs: Lungs
    build: Build
    habits: dict[str, Habit]  # by field of Pose

    def with_lungs(self, size: float = 1.0, speed: float = 1.0) -> Self:
        """The same person on a day when the lungs are `size` times as large and empty `speed` times as fast."""
        lungs = replace(self.lungs, capacity_l=self.lungs.capacity_l * size, speed=self.lungs.speed * speed)
        return replace(self, lungs=lungs)


def random_person(seed: int, blows: Sequence[RealBlow] = ()) -> SimulatedPerson:
    """With `blows`, the person's forced blows take the shape of one of them."""
    uniform = np.random.default_rng([seed, 0]).uniform
    size, obstruction = uniform(0.9, 1.1), uniform() ** 2
    capacity_l = 3.8 * size**3 * uniform(0.75, 1.2)
    lungs = Lungs(
        capacity_l,
        emptying_s=uniform(0.32, 0.45) + 0.4 * obstruction,
        slow_share=uniform(0.08, 0.18) + 0.3 * obstruction,
        reserve_share=uniform(0.22, 0.36),
        tidal_l=capacity_l * uniform(0.13, 0.2),
        breath_s=uniform(2.8, 4.2),
        residual_l=capacity_l * (0.35 + 0.4 * obstruction),
        pressure_atm=uniform(0.02, 0.07),
        real_blow=blows[seed % len(blows)] if blows else None,
    )
    rib_share = uniform(0.35, 0.7)
    build = Build(
        size,
        breadth=uniform(0.9, 1.15),
        belly_m=0.06 * uniform() ** 2,
        bust_m=uniform(0.015, 0.04) * (uniform() < 0.5),
        folds_m=uniform(0.001, 0.004),
        looseness=0.6 * uniform() ** 2,
        quiet_rib_share=rib_share,
        deep_rib_share=min(rib_share + uniform(0.02, 0.25), 0.85),
        rib_level=uniform(0.33, 0.39),
        rib_sideways=uniform(0.2, 0.5),
        rib_backward=uniform(0, 0.2),
        rib_lift_m=uniform(0.001, 0.003),
        hinge_level=uniform(0.05, 0.3),
    )
    degree, mm = np.radians(1), 0.001
    habits = {
        "lean_rad": Habit(*degree * uniform([-0.25, -1.0, -0.5, 0.0, -0.4, 0.15], [0.2, 0.5, 0.5, 1.7, 1.1, 0.35])),
        "bend_m": Habit(*mm * uniform([-1.5, -6, -2, 0, 0, 0.5], [0.5, 0, 2, 6, 8, 1.3])),
        "slide_m": Habit(*mm * uniform([-0.2, -1, -0.5, -1, -1, 0.1], [0.2, 1, 0.5, 1, 1, 0.4])),
        "turn_rad": Habit(*degree * uniform([0, -1, -0.5, -2, -2, 0.2], [0, 1, 0.5, 2, 2, 0.8])),
        "tilt_rad": Habit(*degree * uniform([0, -0.3, 0, -0.6, -0.6, 0.1], [0, 0.3, 0, 0.6, 0.6, 0.3])),
        "shrug_m": Habit(*mm * uniform([0, 0, -2, -4, -5, 0.3], [1, 14, 2, 4, 1, 1.0])),
        "hunch_m": Habit(*mm * uniform([0, -4, 0, 0, 0, 0.2], [0, 1, 1, 4, 5, 0.6])),
        "nod_m": Habit(*mm * uniform([-2, -20, 0, 0, 0, 1], [0, 0, 8, 30, 25, 4])),
    }
    return SimulatedPerson(seed, lungs, build, habits)
