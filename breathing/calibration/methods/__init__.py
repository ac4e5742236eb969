"""The volume methods. A new one is a module here and a line in `METHODS`."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

from breathing.calibration.effort import Effort
from breathing.calibration.methods.patches import Patches
from breathing.calibration.methods.scaling import Scaling
from breathing.calibration.methods.trust import Trust
from breathing.calibration.pairing import Pair
from breathing.errors import Refusal
from breathing.spirometry import Curve
from breathing.spirometry.keypoints import Keypoints


class VolumeMethod(Protocol):
    trust: ClassVar[Trust]

    def learn(self, pairs: Sequence[Pair]) -> dict[str, Any]:
        """What the method needs to know of one patient, ready for JSON."""

    def volume_curve(self, model: dict[str, Any], effort: Effort) -> tuple[Curve, Keypoints]:
        """Litres, at the times of `effort.chest_mm`, and where the method finds the manoeuvre in them."""

    def factors(self, pair: Pair) -> dict[str, str]:
        """What this one pair teaches, by name, as text with units."""


METHODS: dict[str, VolumeMethod] = {
    "chest-volume": Scaling("chest_volume_l", "L"),
    "chest-mean": Scaling("chest_mean_mm", "mm"),
    "patches": Patches(),
}


def check_method(name: str) -> None:
    if name != "auto" and name not in METHODS:
        raise Refusal(f"There is no method “{name}”. Choose one of auto, {', '.join(METHODS)}.")
