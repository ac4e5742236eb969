"""Text tables as people save them: any usual encoding, separator and decimal mark."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from breathing.errors import Refusal

MAX_TABLE_BYTES = 20_000_000
MAX_ROWS = 300_000
MAX_COLUMNS = 200

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LEGACY_ENCODINGS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "gb18030", "cp932", "big5", "cp949")
_SEPARATORS = (";", "\t", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?)")
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d.*")
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')
_STRAY, _NOT_ASCII = re.compile("[\udc80-\udcff]"), re.compile("[^\0-\x7f]")
_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d) ?([A-Za-zμ/]{1,6})")
_TOTAL = re.compile(r"total|sum|mean|average|max|min|gesamt|mittel|moyenne|итого|合计", re.IGNORECASE)
_ERROR = re.compile(r"#[\w/]+[!?]|#+|#?n[/.]?[avd]|nan|[+-]?inf(inity)?|null|none|err:\d+", re.IGNORECASE)
_BLANK = re.compile(r"|-+|#?n/?a|nan|null|none", re.IGNORECASE)
_TIDY_NUMBER = str.maketrans({"−": "-", "–": "-", "'": None, "’": None, " ": None, '"': None, "=": None})


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def decode(data: bytes, name: str, known_words: Callable[[str], int] = lambda text: 0) -> str:
    """Decode by the byte-order mark, as UTF-8, or by the code page that reveals the most `known_words`."""
    if len(data) > MAX_TABLE_BYTES:
        raise Refusal.of("table_too_large", name=name, most_mb=MAX_TABLE_BYTES // 10**6)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")):
        raise Refusal.of("table_is_a_document", name=name)
    for mark, encoding in _MARKED_ENCODINGS:
        if data.startswith(mark):
            if encoding != "utf-8-sig":
                return data.decode(encoding, "replace")
            data = data.removeprefix(mark)
    head = data[:4000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        mixed = data.decode("utf-8", "surrogateescape")
        if len(_STRAY.findall(mixed)) < 0.3 * len(_NOT_ASCII.findall(mixed)):  # UTF-8, with a few letters pasted in
            return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), mixed)
        encoding = max(_LEGACY_ENCODINGS, key=lambda candidate: known_words(head.decode(candidate, "replace")))
        return data.decode(encoding, "replace")


def split_rows(text: str, name: str) -> list[Row]:
    """The rows that hold anything, split at whichever separator yields the most numbers."""
    text = unicodedata.normalize("NFKC", text)
    text = re.sub("[\ufeff\u200b\x1a]", "", text)
    if "\0" in text.rstrip("\0"):
        raise Refusal.of("table_not_text", name=name)
    lines = io.StringIO(text.rstrip("\0"), newline=None).read().split("\n", MAX_ROWS)
    if len(lines) > MAX_ROWS:
        raise Refusal.of("table_too_many_rows", name=name, most=MAX_ROWS)
    if max(map(len, lines)) > 100 * MAX_COLUMNS:
        raise Refusal.of("table_line_too_long", name=name)
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:: max(1, len(filled) // 100)]]
    separator = max(_SEPARATORS, key=lambda candidate: _share_of_numbers(sample, candidate))
    rows = []
    for number, cells in enumerate(_split(lines, separator), start=1):
        if any(cells[MAX_COLUMNS:]):
            raise Refusal.of("table_too_many_columns", name=name, most=MAX_COLUMNS)
        if any(cells):
            rows.append(Row(number, cells[:MAX_COLUMNS]))
    return rows


def with_units_in_headings(rows: list[Row]) -> list[Row]:
    """Where every value of a column carries the same unit, as in “0.5 L”, move the unit up to its heading."""
    for column in range(len(rows[-1].cells) if rows else 0):
        if not (middle := _WITH_UNIT.fullmatch(rows[len(rows) // 2].cell(column))):
            continue
        found = [_WITH_UNIT.fullmatch(row.cell(column)) for row in rows]
        first = next(index for index, match in enumerate(found) if match)
        if first and rows[first - 1].cell(column) and all(match[2] == middle[2] for match in found if match):
            rows[first - 1].cells[column] += f" ({middle[2]})"
            for row, match in zip(rows, found, strict=True):
                if match:
                    row.cells[column] = match[1]
    return rows


def _split(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    for line in lines:
        if separator == " ":
            cells = [word.strip('"') for word in _WORD_WITH_UNIT.findall(line)]
        elif '"' in line:  # line by line, so that a stray quote in a title cannot swallow the table
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        yield [cell.strip() for cell in cells]


def _share_of_numbers(lines: Sequence[str], separator: str) -> float:
    filled = ([cell for cell in cells if cell] for cells in _split(lines, separator))
    # A number with a decimal comma must not be split: "a.png;0,5" has one number either way, and the tie goes to ";".
    return sum(0.001 + sum(map(_is_value, cells)) / len(cells) for cells in filled if len(cells) > 1)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_WITH_UNIT.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY_NUMBER))) or is_clock(cell)


def is_blank(cell: str) -> bool:
    return bool(_BLANK.fullmatch(cell))


def is_error(cell: str) -> bool:
    """What a spreadsheet or a program writes in place of a number, such as #N/A or #VALUE!."""
    return bool(_ERROR.fullmatch(cell))


def is_total(cell: str) -> bool:
    return bool(_TOTAL.match(cell))


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(_CLOCK.fullmatch(cell) or _DATE_TIME.fullmatch(cell))


def spilled(line: int, name: str) -> Refusal:
    return Refusal.of("table_spilled", line=line, name=name)


def read_numbers(rows: Sequence[Row], column: int, name: str) -> list[float]:
    """One column's values. Clock times become seconds. The column as a whole settles the decimal mark."""
    cells = [row.cell(column) for row in rows]
    cells = [cell if ":" in cell else cell.translate(_TIDY_NUMBER) for cell in cells]
    grouping = _grouping_mark(cells)
    values = []
    for row, cell in zip(rows, cells, strict=True):
        try:
            value = _clock_seconds(cell) if ":" in cell else float(cell.replace(grouping, "").replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or abs(value) > 1e18:
            text = row.cell(column)[:30]
            raise Refusal.of("table_not_a_number" if text else "table_blank", line=row.line, name=name, text=text)
        values.append(value)
    return values


def _grouping_mark(cells: Sequence[str]) -> str:
    """The mark that groups thousands in these cells, or "" if there is none."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    for cell in marked:
        if "." in cell and "," in cell:
            return "." if cell.index(".") < cell.index(",") else ","
    hundreds_are_bare = any(len(digits := cell.lstrip("+-")) == 3 and digits.isdigit() for cell in cells)
    if marked and hundreds_are_bare and all(_GROUPED.fullmatch(cell) for cell in marked):
        return "." if "." in marked[0] else ","
    return ""


def _clock_seconds(cell: str) -> float:
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = clock.groups("0")
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    moment = datetime.fromisoformat(cell)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
