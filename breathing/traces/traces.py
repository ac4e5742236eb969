"""What is kept of a recording for analysis, and its file format."""

import io
import json
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from breathing.chest import Chest
from breathing.errors import Refusal
from breathing.frames import Box, Intrinsics
from breathing.recordings.rig import Rig
from breathing.spirometry.curve import low_pass
from breathing.traces.layout import PatchLayout
from breathing.traces.patch_grid import slide_with_rise

_VERSION, _OLDEST_VERSION = 4, 3
_BACK = "back/"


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
    arm_layout: PatchLayout  # of arms_mm
    start_s: float = 0.0  # the first frame's own timestamp
    back: "Traces | None" = None  # the back wall at these same times, in the back camera's own terms
    rig: Rig | None = None  # whenever there is a back

    def to_bytes(self) -> bytes:
        arrays = self._arrays()
        if self.back:
            arrays |= {_BACK + name: values for name, values in self.back._arrays().items()}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **arrays)
        return buffer.getvalue()

    def _arrays(self) -> dict[str, np.ndarray]:
        about = {
            "version": _VERSION,
            "chest": asdict(self.chest),
            "intrinsics": asdict(self.intrinsics),
            "simulated": self.simulated,
            "warnings": self.warnings,
            "start_s": self.start_s,
            "rig": self.rig.to_json() if self.rig else None,
        }
        arrays = {"about": np.array(json.dumps(about)), "time_s": self.time_s, "snapshot_mm": self.snapshot_mm}
        return arrays | {"layout": np.array(self.layout), "arm_layout": np.array(self.arm_layout)} | self.channels

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with np.load(io.BytesIO(data)) as stored:
            arrays = dict(stored)
        back = {name.removeprefix(_BACK): arrays.pop(name) for name in list(arrays) if name.startswith(_BACK)}
        return replace(cls._from_arrays(arrays), back=cls._from_arrays(back) if back else None)

    @classmethod
    def _from_arrays(cls, arrays: dict[str, np.ndarray]) -> Self:
        about = json.loads(str(arrays.pop("about")))
        if about["version"] > _VERSION:
            raise Refusal("This recording was analysed by a newer version of the program. Upgrade to open it.")
        if about["version"] < _OLDEST_VERSION:
            raise Refusal("This recording was analysed by an older version of the program. Add it again.")
        time_s, snapshot_mm = arrays.pop("time_s"), arrays.pop("snapshot_mm")
        layouts = [PatchLayout(*arrays.pop(name)) for name in ("layout", "arm_layout")]
        if about["version"] == 3:
            arrays |= _as_if_followed(arrays, time_s, *layouts)
        chest = Chest(**about["chest"] | {name: Box(*about["chest"][name]) for name in ("box", "throat")})
        return cls(
            time_s,
            arrays,
            chest,
            Intrinsics(**about["intrinsics"]),
            snapshot_mm,
            about["simulated"],
            about["warnings"],
            layouts[0],
            layouts[1],
            about["start_s"],
            rig=Rig.from_json(about["rig"]) if about["rig"] else None,
        )


def _as_if_followed(
    channels: dict[str, np.ndarray], time_s: np.ndarray, layout: PatchLayout, arm_layout: PatchLayout
) -> dict[str, np.ndarray]:
    """Version 3 kept each patch on its pixels, and not on its skin. To first order, the slopes give the difference."""
    patches_mm, rise_mm = channels["patches_mm"] * layout.obliquity, channels["shoulder_rise_mm"]
    if (known := np.isfinite(rise_mm)).sum() > 1:
        step_s = float(np.median(np.diff(time_s)))
        rise_mm = low_pass(np.interp(time_s, time_s[known], rise_mm[known]), step_s, 1.5)
        patches_mm += rise_mm[:, None, None] * layout.slope_down * slide_with_rise(layout.below_m)
    return {
        "patches_mm": patches_mm.astype(np.float32),
        "arms_mm": (channels["arms_mm"] * arm_layout.obliquity).astype(np.float32),
        "room_mm": np.full(len(time_s), np.nan),
    }
