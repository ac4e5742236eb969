"""What stays the same from one of a person's trials to the next."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Lungs:
    capacity_l: float
    emptying_s: float  # the time constant of a blow's fast part
    slow_share: float  # of the capacity, which empties five times more slowly
    reserve_share: float  # ERV over VC
    tidal_l: float
    breath_s: float


@dataclass(frozen=True)
class Build:
    size: float  # 1 is an adult of 170 cm
    breadth: float
    belly_m: float
    bust_m: float
    folds_m: float  # of the clothes
    quiet_rib_share: float  # of a breath; the abdomen takes the rest
    deep_rib_share: float


@dataclass(frozen=True)
class Habits:
    """How this person moves when free to, in degrees forward."""

    inhaling_lean_deg: float
    lunge_deg: float
    emptying_lean_deg: float
    sway_deg: float


@dataclass(frozen=True)
class SimulatedPerson:
    seed: int
    lungs: Lungs
    build: Build
    habits: Habits

    def with_lungs(self, size: float = 1.0, speed: float = 1.0) -> Self:
        """The same person on a day when the lungs are `size` times as large and empty `speed` times as fast."""
        lungs = replace(self.lungs, capacity_l=self.lungs.capacity_l * size, emptying_s=self.lungs.emptying_s / speed)
        return replace(self, lungs=lungs)


def random_person(seed: int) -> SimulatedPerson:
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
    )
    rib_share = uniform(0.4, 0.7)
    build = Build(
        size,
        breadth=uniform(0.9, 1.15),
        belly_m=0.06 * uniform() ** 2,
        bust_m=uniform(0.015, 0.04) * (uniform() < 0.5),
        folds_m=uniform(0.001, 0.004),
        quiet_rib_share=rib_share,
        deep_rib_share=rib_share + uniform(0.02, 0.15),
    )
    habits = Habits(uniform(-1.5, 0.2), uniform(0.5, 3), uniform(0, 2), uniform(0.1, 0.3))
    return SimulatedPerson(seed, lungs, build, habits)
