"""What is kept of a recording for analysis, and its file format."""

import io
import json
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from breathing.chest import Chest
from breathing.errors import Refusal
from breathing.frames import Box, Intrinsics
from breathing.traces.patch_grid import PatchLayout

_VERSION = 1


@dataclass(frozen=True)
class Traces:
    time_s: np.ndarray  # from the recording's first frame
    channels: dict[str, np.ndarray]  # one row for each time; NaN where the chest was hidden
    chest: Chest
    intrinsics: Intrinsics
    snapshot_mm: np.ndarray  # the frame in which the chest was found
    simulated: bool
    warnings: list[str]
    layout: PatchLayout  # of the channel patches_mm

    def to_bytes(self) -> bytes:
        about = {
            "version": _VERSION,
            "chest": asdict(self.chest),
            "intrinsics": asdict(self.intrinsics),
            "simulated": self.simulated,
            "warnings": self.warnings,
        }
        arrays = {"about": np.array(json.dumps(about)), "time_s": self.time_s, "snapshot_mm": self.snapshot_mm}
        arrays["layout"] = np.array(self.layout)
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **arrays, **self.channels)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with np.load(io.BytesIO(data)) as stored:
            arrays = dict(stored)
        about = json.loads(str(arrays.pop("about")))
        if about["version"] > _VERSION:
            raise Refusal("This recording was analysed by a newer version of the program. Upgrade to open it.")
        time_s, snapshot_mm = arrays.pop("time_s"), arrays.pop("snapshot_mm")
        layout = PatchLayout(*arrays.pop("layout"))
        chest = Chest(**about["chest"] | {name: Box(*about["chest"][name]) for name in ("box", "throat")})
        intrinsics = Intrinsics(**about["intrinsics"])
        return cls(time_s, arrays, chest, intrinsics, snapshot_mm, about["simulated"], about["warnings"], layout)
