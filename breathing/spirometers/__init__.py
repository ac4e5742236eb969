"""Read what spirometers export."""

from pathlib import Path

from breathing.errors import Refusal
from breathing.spirometers.csv_export import read_curves
from breathing.spirometers.manoeuvres import measure_manoeuvres
from breathing.spirometry import Measurement, Test
from breathing.tables import MAX_TABLE_BYTES

__all__ = ["parse_export", "read_export"]


def read_export(path: str | Path, test: Test | None = None) -> list[Measurement]:
    """Every manoeuvre in the file, measured. With no `test`, each curve's shape decides."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise Refusal(f"The spirometer's file cannot be opened ({error.strerror}). Check its name.") from error
    return parse_export(data, test)


def parse_export(data: bytes, test: Test | None = None) -> list[Measurement]:
    return measure_manoeuvres(read_curves(data), test)
