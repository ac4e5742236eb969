"""The volume methods. A new one is a module here and a line in `METHODS`."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from breathing.calibration.effort import Effort
from breathing.calibration.methods.patches import Patches
from breathing.calibration.methods.scaling import Scaling
from breathing.calibration.methods.trunk_shape import trunk_shape_mm
from breathing.calibration.methods.trust import Trust, Volume
from breathing.calibration.pairing import Pair
from breathing.errors import Refusal
from breathing.traces import Traces, wall_curves


class VolumeMethod(Protocol):
    @property
    def trust(self) -> Mapping[int, Trust]:
        """For each number of cameras that it can work from."""

    def learn(self, pairs: Sequence[Pair]) -> dict[str, Any]:
        """What the method needs to know of one patient, ready for JSON."""

    def volume_curve(self, model: dict[str, Any], effort: Effort) -> Volume:
        """The litres of a trial."""

    def factors(self, pair: Pair) -> dict[str, str]:
        """What this one pair teaches, by name, as text with units."""


def _whole_body_mm(traces: Traces) -> np.ndarray:
    combined_mm = wall_curves(traces).combined_mm
    assert combined_mm is not None
    return combined_mm


METHODS: dict[str, VolumeMethod] = {
    "chest-volume": Scaling(lambda traces: traces.channels["chest_volume_l"], "L"),
    "chest-mean": Scaling(lambda traces: traces.channels["chest_mean_mm"], "mm"),
    "whole-body": Scaling(_whole_body_mm, "mm", cameras=2),
    "trunk-shape": Scaling(trunk_shape_mm, "mm", cameras=2, averaged=True),
    "patches": Patches(),
}


def check_method(name: str) -> None:
    if name != "auto" and name not in METHODS:
        raise Refusal.of("unknown_volume_method", name=name, methods=", ".join(METHODS))
