"""UK Biobank's form: a line for each blow, with its number, a count of samples, then millilitres every 10 ms."""

import re

import numpy as np

from breathing import tables
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometers.csv_export import MAX_CURVES
from breathing.spirometers.export import Export, Sitting, Tracing
from breathing.spirometers.manoeuvres import measure_manoeuvres
from breathing.spirometry import Curve

_STEP_S = 0.01
_MAX_SAMPLES = 12_000
_SEPARATOR = re.compile(r'[\s,;|"\ufeff\x1a]+')
_SIGN = re.compile(rf"^[^\w\n]*\d{{1,2}}(?:[ \t,;|\"]+-?\d+){{{tables.MAX_COLUMNS}}}", re.MULTILINE)


def recognises(head: str) -> bool:
    """By a line of whole numbers that is too wide for a table."""
    return bool(_SIGN.search(head.replace("\r", "\n")))


def read(data: bytes) -> Export:
    curves = []
    for number, line in enumerate(tables.decode(data, Finding("name_biobank_file")).splitlines(), start=1):
        cells = [cell for cell in _SEPARATOR.split(line, maxsplit=_MAX_SAMPLES + 3) if cell]
        if len(cells) > 2 and cells[0].isdecimal():  # anything else is a title
            curves.append(Tracing(_curve(cells, number)))
        if len(curves) > MAX_CURVES:
            raise Refusal.of("biobank_too_many_blows", most=MAX_CURVES)
    if not curves:
        raise Refusal.of("biobank_no_blow")
    return Export("UK Biobank", [Sitting(measure_manoeuvres(curves, "fvc"))])


def _curve(cells: list[str], line: int) -> Curve:
    rows = [tables.Row(line, [cell]) for cell in cells]
    _, count, *volume_ml = tables.read_numbers(rows, 0, Finding("name_within_biobank_file"))
    if count != len(volume_ml) or count < 2:
        raise Refusal.of(
            "biobank_wrong_count", line=line, promised=count, found=len(volume_ml), most_columns=tables.MAX_COLUMNS
        )
    return Curve.from_volume(_STEP_S * np.arange(len(volume_ml)), np.array(volume_ml) / 1000)
