"""Real forced blows, to drive the simulator."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from breathing.errors import Refusal
from breathing.spirometers import read_export


@dataclass(frozen=True, eq=False)
class RealBlow:
    time_s: np.ndarray  # from the start of the breath out
    exhaled_share: np.ndarray


def read_blows(folder: str | Path) -> list[RealBlow]:
    """The first forced blow of each CSV file in the folder, in order of name."""
    blows = []
    for path in sorted(Path(folder).glob("*.csv")):
        try:
            reading = read_export(path, "fvc")[0]
        except Refusal as refusal:
            raise Refusal.of("about", subject=path.name, finding=refusal) from refusal
        if (curve := reading.curve) is not None:
            marks = reading.keypoints_s
            start_s = max(marks["full"], marks["time_zero"] - 0.2)
            during = (curve.time_s >= start_s) & (curve.time_s <= marks["empty"])
            exhaled_l = np.maximum.accumulate(curve.exhaled_l[during] - curve.exhaled_l[during][0])
            blows.append(RealBlow(curve.time_s[during] - curve.time_s[during][0], exhaled_l / exhaled_l[-1]))
    if not blows:
        raise Refusal.of("no_blow_in_folder", folder=folder)
    return blows
