"""UK Biobank's form: a line for each blow, with its number, a count of samples, then millilitres every 10 ms."""

import re

import numpy as np

from breathing import tables
from breathing.errors import Refusal
from breathing.spirometers.csv_export import MAX_CURVES
from breathing.spirometers.export import Export, Sitting, Tracing
from breathing.spirometers.manoeuvres import measure_manoeuvres
from breathing.spirometry import Curve

_NAME = "The UK Biobank file"
_STEP_S = 0.01
_MAX_SAMPLES = 12_000
_SEPARATOR = re.compile(r'[\s,;|"\ufeff\x1a]+')
_SIGN = re.compile(rf"^[^\w\n]*\d{{1,2}}(?:[ \t,;|\"]+-?\d+){{{tables.MAX_COLUMNS}}}", re.MULTILINE)


def recognises(head: str) -> bool:
    """By a line of whole numbers that is too wide for a table."""
    return bool(_SIGN.search(head.replace("\r", "\n")))


def read(data: bytes) -> Export:
    curves = []
    for number, line in enumerate(tables.decode(data, _NAME).splitlines(), start=1):
        cells = [cell for cell in _SEPARATOR.split(line, maxsplit=_MAX_SAMPLES + 3) if cell]
        if len(cells) > 2 and cells[0].isdecimal():  # anything else is a title
            curves.append(Tracing(_curve(cells, number)))
        if len(curves) > MAX_CURVES:
            raise Refusal(f"{_NAME} has more than {MAX_CURVES} blows. Export one session at a time.")
    if not curves:
        raise Refusal(f"{_NAME} has no line that starts with a blow's number. Export it again.")
    return Export("UK Biobank", [Sitting(measure_manoeuvres(curves, "fvc"))])


def _curve(cells: list[str], line: int) -> Curve:
    _, count, *volume_ml = tables.read_numbers([tables.Row(line, [cell]) for cell in cells], 0, "the UK Biobank file")
    if count != len(volume_ml) or count < 2:
        raise Refusal(
            f"Line {line} of the UK Biobank file promises {count:g} samples, but has {len(volume_ml)}. Export it "
            f"again. A table of another kind has at most {tables.MAX_COLUMNS} columns, and one sample on each line."
        )
    return Curve.from_volume(_STEP_S * np.arange(len(volume_ml)), np.array(volume_ml) / 1000)
