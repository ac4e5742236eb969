"""What the commands print."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from breathing.findings import with_codes

if TYPE_CHECKING:
    from breathing.spirometry import Measurement

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(with_codes(result), indent=2, allow_nan=False), flush=True)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*headings, title=title, title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title))
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False).print(table)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}")


def print_measurement(title: str, measurement: "Measurement") -> None:
    from breathing.spirometry.measures import MEASURES
    from breathing.spirometry.quality import not_assessed_words

    rows = []
    for key, value in measurement.measures.items():
        measure, interval = MEASURES[key], measurement.intervals.get(key, [])
        rows.append([measure.label, measure.format(value), measure.unit, " to ".join(map(measure.format, interval))])
    print_table(title, ["Measure", "Value", "Unit", "95% interval" if measurement.intervals else ""], rows)
    if quality := measurement.quality:
        verdicts = [f"{MEASURES[key].label} is {verdict}." for key, verdict in quality.verdicts.items()]
        print(" ".join([*verdicts, *quality.reasons, not_assessed_words([quality])]))
    print_warnings(measurement.warnings)


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """A bar on stderr when that is a terminal. Call what this yields with the share done."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(description), total=1)
        yield lambda share: bar.update(task, completed=share)
