"""`pft benchmark`."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from breathing.errors import Refusal
from pft.cli.output import AsJson, print_json, print_table, progress

commands = typer.Typer()
_PARTS = ("analysis", "live", "monitoring")


@commands.command(rich_help_panel="Simulation")
def benchmark(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(_PARTS)}. By default, all.")] = None,
    real: Annotated[
        list[Path] | None, typer.Option(help="A real recording, to compare its size with PNG. Repeats.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure speed and memory against their targets, on simulated recordings. Takes a few minutes."""
    from pft.benchmark.live import size_against_png

    chosen = parts or _PARTS
    if unknown := set(chosen) - set(_PARTS):
        raise Refusal(f"There is no benchmark “{unknown.pop()}”. Choose from {', '.join(_PARTS)}.")
    rows = [size_against_png(path) for path in real or []]
    with progress("Measuring") as advance:
        for done, part in enumerate(chosen):
            advance(done / len(chosen))
            rows += import_module(f"pft.benchmark.{part}").run()
    if as_json:
        return print_json({"results": rows})
    cells = [
        [row["name"], f"{row['value']:g} {row['unit']}", str(row["target"]), "met" if row["met"] else "MISSED"]
        for row in rows
    ]
    print_table("Benchmark", ["", "Measured", "Target", ""], cells)
