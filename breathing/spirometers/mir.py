"""MIR's .wsp: a date and time, then a line for each measure with its unit, value and predicted value."""

import re

from breathing import tables
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometers.export import Export, Sitting
from breathing.spirometers.values import Parameter, day_first_date, listed, trials_from

_SIGN = re.compile(r"\bSESSION ?(DATE|TIME)\b", re.IGNORECASE)
_WIDEST = 5


def recognises(head: str) -> bool:
    return bool(_SIGN.search(head)) and "FVC" in head.upper()


def read(data: bytes) -> Export:
    blocks: list[list[list[str]]] = [[]]
    name = Finding("name_mir_file")
    for row in tables.split_rows(tables.decode(data, name), name):
        cells = row.cells[next(index for index, cell in enumerate(row.cells) if cell) :]
        cells[0] = cells[0].upper().replace("SESSION ", "SESSION")
        if Parameter(cells[0], "").key and any(map(tables.is_number, cells[_WIDEST:])):
            raise Refusal.of("mir_too_many_values", line=row.line)
        if cells[0] == "SESSIONDATE" and any(other[0] == "SESSIONDATE" for other in blocks[-1]):
            blocks.append([])
        blocks[-1].append([*cells, "", "", ""])
    return Export("MIR", [sitting for block in blocks if (sitting := _sitting(block)).trials])


def _sitting(rows: list[list[str]]) -> Sitting:
    about = {cells[0]: cells[1] for cells in rows}
    parameters = [Parameter(name, value, unit, predicted) for name, unit, value, predicted, *_ in rows]
    date, time = day_first_date(about.get("SESSIONDATE")), about.get("SESSIONTIME", "")[:5]
    return Sitting(trials_from(parameters), date, time, listed=listed(parameters))
