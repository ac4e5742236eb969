"""The air that one trial moves."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from breathing.simulation.person import Lungs
from breathing.spirometry import Test

RATE_HZ = 100
Flaw = Literal["", "hesitation", "early stop", "extra breath", "not full"]


@dataclass(frozen=True)
class Manoeuvre:
    air_l: np.ndarray  # above the resting level
    effort_start: int  # the sample at which the full breath out begins

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(len(self.air_l)) / RATE_HZ

    @property
    def empty_s(self) -> float:
        return float(self.air_l.argmin() / RATE_HZ)


def breathe(lungs: Lungs, test: Test, rng: np.random.Generator, flaw: Flaw = "") -> Manoeuvre:
    parts = [np.zeros(RATE_HZ // 2)]

    def move_to(level_l: float, seconds: float) -> None:
        phase = np.linspace(0, np.pi, round(seconds * RATE_HZ) + 1)[1:]
        parts.append(parts[-1][-1] + (level_l - parts[-1][-1]) * (1 - np.cos(phase)) / 2)

    for _ in range(3 if test == "fvc" else 5):
        breath_s = lungs.breath_s * rng.uniform(0.85, 1.15)
        move_to(lungs.tidal_l * rng.uniform(0.88, 1.12), 0.42 * breath_s)
        move_to(lungs.tidal_l * rng.normal(0, 0.03), 0.58 * breath_s)
    capacity_l = lungs.capacity_l * rng.normal(1, 0.015)
    full_l = capacity_l * (1 - lungs.reserve_share)
    top_l = full_l - (flaw == "not full") * 0.2 * capacity_l
    move_to(top_l, rng.uniform(1.3, 1.9) if test == "fvc" else rng.uniform(2.4, 3.2))
    move_to(top_l, rng.uniform(0.3, 0.6))
    if flaw == "hesitation":
        move_to(top_l := top_l - rng.uniform(0.1, 0.16) * capacity_l, rng.uniform(0.6, 1.0))
    effort_start = sum(map(len, parts))
    if test == "fvc":
        exhaled = _blow(lungs, rng)
        if flaw == "early stop":
            exhaled = exhaled[: round(rng.uniform(1.3, 2.2) * RATE_HZ)]
        if flaw == "extra breath":
            since_s = np.arange(len(exhaled)) / RATE_HZ - rng.uniform(1.8, 2.4)
            exhaled = exhaled - rng.uniform(0.16, 0.22) * np.exp(-((since_s / 0.35) ** 2))
        parts.append(top_l - (top_l - full_l + capacity_l) * exhaled)
    else:
        move_to(full_l - capacity_l, rng.uniform(4, 6))
    move_to(parts[-1][-1], 0.1 if flaw == "early stop" else 1.1)
    move_to(full_l if flaw == "not full" else 0.8 * lungs.tidal_l, 1.4)
    move_to(0, 1.4)
    return Manoeuvre(np.concatenate(parts), effort_start)


def _blow(lungs: Lungs, rng: np.random.Generator) -> np.ndarray:
    """The share exhaled: a real blow's, or that of two compartments which empty after a short rise in effort."""
    speed, rise_s = lungs.speed * rng.normal(1, 0.03), rng.uniform(0.025, 0.05)
    if real := lungs.real_blow:
        time_s = np.arange(0, min(real.time_s[-1] / speed, 10), 1 / RATE_HZ)
        exhaled = np.interp(speed * time_s, real.time_s, real.exhaled_share)
    else:
        emptying_s = lungs.emptying_s / speed
        time_s = np.arange(0, np.clip(12 * emptying_s, 5, 10), 1 / RATE_HZ)
        pushed = (time_s - rise_s * (1 - np.exp(-time_s / rise_s))) / emptying_s
        exhaled = 1 - (1 - lungs.slow_share) * np.exp(-pushed) - lungs.slow_share * np.exp(-pushed / 5)
    return exhaled / exhaled[-1]
