"""How the parts of the torso share a breath, as the dedicated chest-wall instruments report it."""

import numpy as np

from breathing.monitoring.result import Breath
from breathing.monitoring.sampling import detrended, samples
from breathing.monitoring.shape import FEWEST_BREATHS

_STEADY = 0.75  # how well the breaths must agree on an angle: the length of their mean direction


def chest_wall_measures(channels: dict[str, np.ndarray], breaths: list[Breath]) -> dict[str, float | None]:
    measures: dict[str, float | None] = {}
    if (pair := _phasors(channels, ("rib_cage_mm", "abdomen_mm"), breaths)) is not None:
        shares = np.abs(pair[0]) / np.abs(pair).sum(axis=0)
        low, middle, high = np.percentile(shares, [25, 50, 75])
        measures["rib_cage_percent"] = float(100 * middle) if high - low < 0.2 else None
        measures["chest_abdomen_asynchrony_deg"] = _asynchrony_deg(pair)
    if (pair := _phasors(channels, ("left_mm", "right_mm"), breaths)) is not None:
        measures["left_right_asynchrony_deg"] = _asynchrony_deg(pair)
    return measures


def _phasors(channels: dict[str, np.ndarray], names: tuple[str, str], breaths: list[Breath]) -> np.ndarray | None:
    """The size and phase of two parts, over each pair of breaths."""
    if not all(name in channels for name in names):
        return None
    both = np.column_stack([channels[name] for name in names])
    found = []
    for first, second, third in zip(breaths, breaths[1:], breaths[2:], strict=False):
        part = both[samples(first.time_s) : samples(third.time_s)]
        if (
            second.rate_per_min
            and third.rate_per_min
            and len(part) > 8
            and np.isfinite(part).all()
            and np.ptp(part, axis=0).all()
        ):
            wave = np.hanning(len(part)) * np.exp(-4j * np.pi * np.arange(len(part)) / len(part))
            found.append(wave @ detrended(part))
    return np.transpose(found) if len(found) >= FEWEST_BREATHS else None


def _asynchrony_deg(pair: np.ndarray) -> float | None:
    """0 when the two move together, 180 when one falls as the other rises."""
    direction = np.exp(1j * np.angle(pair[0] * pair[1].conj())).mean()
    sizes = np.median(np.abs(pair), axis=1)
    return (
        abs(float(np.degrees(np.angle(direction))))
        if abs(direction) > _STEADY and sizes.min() > 0.1 * sizes.max()
        else None
    )
