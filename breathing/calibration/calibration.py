"""What is learned about one patient, and its file format."""

import json
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from breathing import tables
from breathing.calibration.methods import METHODS
from breathing.calibration.methods.trust import Trust
from breathing.calibration.posture import Posture
from breathing.errors import Refusal
from breathing.findings import Finding

_FORMAT, _VERSION = "pft-calibration", 3
_OLDEST_VERSION = 2  # the same, without what has a default


@dataclass(frozen=True)
class Calibration:
    method: str
    model: dict[str, Any]  # the method's own
    residuals: dict[str, list[float]]  # by measure: camera minus spirometer, each pair left out in turn
    postures: list[Posture]  # one for each pair
    litres_per_mm: float  # of the trunk's mean swelling: a rough second opinion on any method's answer
    simulated: bool = False
    fallback: "Calibration | None" = None  # for the front alone, if this one needs both cameras
    cameras: int = 1  # that it needs

    @property
    def errors(self) -> dict[str, float | None]:
        """The mean absolute leave-one-out error of each measure."""
        return {key: sum(map(abs, values)) / len(values) if values else None for key, values in self.residuals.items()}

    @property
    def trust(self) -> Trust:
        return METHODS[self.method].trust[self.cameras]

    def to_json(self) -> dict[str, Any]:
        fallback = self.fallback.to_json() if self.fallback else None
        return {"format": _FORMAT, "version": _VERSION, **asdict(self), "fallback": fallback}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        values = dict(stored)
        if values.pop("format") != _FORMAT:
            raise ValueError("not a calibration")
        if (version := values.pop("version")) < _OLDEST_VERSION:
            raise Refusal.of("calibration_older")
        if version > _VERSION or values["method"] not in METHODS:
            raise Refusal.of("calibration_newer")
        values["postures"] = [Posture(**posture) for posture in values["postures"]]
        values["fallback"] = values["fallback"] and cls.from_json(values["fallback"])
        return cls(**values)

    def save(self, path: str | Path) -> None:
        stored = self.to_json()
        Path(path).write_text(json.dumps(stored | {"checksum": _checksum(stored)}, indent=1), encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        try:
            with Path(path).open("rb") as file:
                stored = json.loads(tables.decode(file.read(tables.MAX_TABLE_BYTES + 1), Finding("name_calibration")))
            checksum = stored.pop("checksum")
            calibration = cls.from_json(stored)
        except OSError as error:
            raise Refusal.of("calibration_unopened", cause=error.strerror) from error
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise Refusal.of("calibration_damaged") from error
        if checksum != _checksum(stored):
            raise Refusal.of("calibration_edited")
        return calibration


def _checksum(stored: dict[str, Any]) -> str:
    return f"{zlib.crc32(json.dumps(stored, sort_keys=True).encode()):08x}"
