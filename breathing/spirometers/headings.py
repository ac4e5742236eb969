"""What a column's heading means, in the spellings and languages that clinics use."""

import re
import unicodedata
from typing import Literal

Role = Literal["time", "volume", "flow", "trial"]

# Matched at the start of a word, after accents and case are dropped. Flow comes first: "Volumenstrom" is a flow.
_STEMS: dict[Role, str] = {
    "flow": r"flow|airflow|flus|atemflu|volumenstrom|debi|flujo|flux|caudal|flode|stroom|virtaus|przepływ|prutok|"
    r"aramlas|akıs|akım|поток|расход|скорость|ροη|vdot|v'|dv ?/ ?dt",
    "volume": r"vol(?!t)|atemvol|lungvol|objem|objetosc|tilavuus|terfogat|hacim|объем|об'ем|ογκος",
    "time": r"time|elapsed|zeit|messzeit|temps|tiempo|tempo|tijd|tid\b|aika|czas|cas\b|ido\b|zaman|sure\b|время|час\b|"
    r"χρονος|sec(?:s|ond|onds|ondes|ondi)?\b|sekund|segundo|millis",
    "trial": r"id\b|trial|blow|test|man[eo]e?u?v|maniobra|effort|attempt|curve|versuch|messung|essai|prueba|intento|"
    r"prova|poging|попытка|проба",
}
_UNSPACED: dict[Role, str] = {
    "flow": "流量|流速|气流|氣流|フロー|유량|유속",
    "volume": "容积|容積|体积|體積|容量|気量|용적|부피|용량",
    "time": "时间|時間|시간",
    "trial": "次数|试验|試行",
}
_LETTERS: dict[str, Role] = {"t": "time", "s": "time", "ms": "time", "v": "volume", "f": "flow", "q": "flow"}

_ML = r"(?:m ?l|millilit\w*|cc|cm3|мл|毫升)"
_L = r"(?:l|lit(?:er|re|ro|ri)\w*|ltr|dm3|л|升)"
_S = r"(?:s|secs?|second\w*|seg\w*|sek\w*|с|сек|秒)"
_MIN = r"(?:min\w*|мин|分)"
_PER = r" ?(?:/|per|\.|·| )? ?"
# To seconds, litres and litres a second. The first match wins.
_UNITS: dict[Role, list[tuple[str, float]]] = {
    "time": [(r"ms|msecs?|millis\w*|milisegundos?|мс|毫秒", 1e-3), (r"us|μs|micros\w*", 1e-6), (_MIN, 60), (_S, 1)],
    "volume": [(_ML, 1e-3), ("cl", 1e-2), ("dl", 0.1), (_L, 1)],
    "flow": [
        (_ML + _PER + _MIN, 1e-3 / 60),
        (_ML + _PER + _S + "|mlps", 1e-3),
        (_L + _PER + _MIN + "|lpm|l/m", 1 / 60),
        (_L + _PER + _S + "|lps", 1),
    ],
    "trial": [],
}


def _plain(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", heading)
    letters = "".join(char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char))
    return unicodedata.normalize("NFC", letters).lower().strip(' #"')


def role_of(heading: str) -> Role | None:
    text = _plain(heading)
    for role, stems in _STEMS.items():
        if re.search(rf"(?<![^\W\d])(?:{stems})|{_UNSPACED[role]}", text):
            return role
    if first := re.match(r"[a-z]+", text):
        if first[0] in _LETTERS:
            return _LETTERS[first[0]]
        if re.match(r"exhaled|expired|inhaled|inspired|lit(er|re)s", first[0]):
            return "flow" if unit_of(heading, "flow") else "volume"
    return None


def unit_of(heading: str, role: Role) -> float | None:
    text = _plain(heading)
    return next(
        (factor for unit, factor in _UNITS[role] if re.search(rf"(?<![^\W\d])(?:{unit})(?![^\W\d])", text)), None
    )


def count_known_words(text: str) -> int:
    """How many headings can be read in the start of a file: a guide to its code page."""
    return sum(role_of(cell) is not None for cell in re.split(r"[;,\t|\r\n]", text) if not cell.isascii())
