"""What is kept of a recording for analysis, and its file format."""

import io
import json
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from breathing.chest import Chest
from breathing.errors import Refusal
from breathing.findings import packed, unpacked
from breathing.frames import Box, Intrinsics
from breathing.recordings.rig import Rig
from breathing.spirometry.curve import low_pass
from breathing.traces.layout import PatchLayout
from breathing.traces.patch_grid import slides_down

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
            "warnings": packed(self.warnings),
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
        about = json.loads(str(arrays.pop("about")), object_hook=unpacked)
        if about["version"] > _VERSION:
            raise Refusal.of("traces_newer")
        if about["version"] < _OLDEST_VERSION:
            raise Refusal.of("traces_older")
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

    def at_shoulders(values: np.ndarray) -> np.ndarray:
        return np.ma.filled(np.ma.masked_invalid(values[..., 1:3, :]).mean(axis=(-2, -1)), 0)

    away_mm = at_shoulders(channels["patches_mm"])
    rise_mm = channels["shoulder_rise_mm"] - at_shoulders(layout.ray_y) * away_mm  # it took perspective for a rise
    known, step_s = np.isfinite(rise_mm), float(np.median(np.diff(time_s)))
    steady_mm = low_pass(np.interp(time_s, time_s[known], rise_mm[known]), step_s, 1.5) if known.any() else 0 * time_s
    converted = {"shoulder_rise_mm": rise_mm.astype(np.float32), "room_mm": np.full(len(time_s), np.nan)}
    for name, at in (("patches_mm", layout), ("arms_mm", arm_layout)):
        slides = at.slope_down * slides_down(at.below_m, at.depth_m, float(at_shoulders(layout.depth_m)))
        slid_mm = np.tensordot(np.c_[steady_mm, away_mm], slides, 1)
        converted[name] = (channels[name] * at.obliquity + slid_mm).astype(np.float32)
    return converted
