"""The volume methods. A new one is a module here and a line in `METHODS`."""

from collections.abc import Sequence
from typing import Any, Protocol

from breathing.calibration.effort import Effort
from breathing.calibration.methods.scaling import Scaling
from breathing.calibration.pairing import Pair
from breathing.errors import Refusal
from breathing.spirometry import Curve


class VolumeMethod(Protocol):
    def learn(self, pairs: Sequence[Pair]) -> dict[str, Any]:
        """What the method needs to know of one patient, ready for JSON."""

    def volume_curve(self, model: dict[str, Any], effort: Effort) -> Curve:
        """Litres, at the times of `effort.chest_mm`."""

    def factors(self, pair: Pair) -> dict[str, str]:
        """What this one pair teaches, by name, as text with units."""


METHODS: dict[str, VolumeMethod] = {
    "chest-volume": Scaling("chest_volume_l", "L"),
    "chest-mean": Scaling("chest_mean_mm", "mm"),
}


def check_method(name: str) -> None:
    if name != "auto" and name not in METHODS:
        raise Refusal(f"There is no method “{name}”. Choose one of auto, {', '.join(METHODS)}.")
