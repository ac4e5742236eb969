"""CSV that a spreadsheet opens safely."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import IO, Any

Record = dict[str, Any]


def inert(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe. Numbers are left as they are."""
    if isinstance(value, float):
        return round(value, 4)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, str):
        return value
    start = unicodedata.normalize("NFKC", value).lstrip()[:1]
    return f"'{value}" if start in ("=", "+", "-", "@") or value[:1] in ("\t", "\r", "\n") else value


class CsvWriter:
    """UTF-8 with a byte-order mark, which Excel needs. Text is quoted, so that no separator can split a cell."""

    def __init__(self, file: IO[bytes], columns: list[str]) -> None:
        self._file, self._columns = file, columns
        file.write(("\ufeff" + ",".join(columns) + "\r\n").encode())

    def write(self, records: Iterable[Mapping[str, Any]]) -> None:
        remaining = iter(records)
        while some := list(islice(remaining, 1000)):
            rows = ([inert(record.get(column)) for column in self._columns] for record in some)
            csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
            self._file.write(text.getvalue().encode())
