"""`pft benchmark`."""

import os
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from breathing.errors import Refusal
from pft.cli.output import AsJson, print_json, print_table, progress

commands = typer.Typer()
_PARTS = ("analysis", "live", "monitoring", "limits", "records", "load", "workers", "idle", "calibration")
_VERDICTS = {True: "met", False: "MISSED", None: ""}


@commands.command(rich_help_panel="Simulation")
def benchmark(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(_PARTS)}. By default, all.")] = None,
    real: Annotated[
        list[Path] | None, typer.Option(help="A real recording, to compare its size with PNG. Repeats.")
    ] = None,
    postgres: Annotated[
        str, typer.Option(metavar="URL", help="Run the clinic's parts on new databases on this server.")
    ] = "",
    redis: Annotated[str, typer.Option(metavar="URL", help="And on this Redis, which no clinic may be using.")] = "",
    as_json: AsJson = False,
) -> None:
    """Measure speed and memory against their targets, on simulated recordings. Takes several minutes."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from pft.benchmark import clinic
    from pft.benchmark.live import size_against_png

    chosen = parts or _PARTS
    if unknown := set(chosen) - set(_PARTS):
        raise Refusal(f"There is no benchmark “{unknown.pop()}”. Choose from {', '.join(_PARTS)}.")
    rows = [size_against_png(path) for path in real or []]
    os.environ.update({clinic.POSTGRES: postgres, clinic.REDIS: redis})
    with progress("Measuring") as advance:
        for done, part in enumerate(chosen):
            advance(done / len(chosen))
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # Django's settings last for a process
                rows += pool.submit(_run, part).result()
    if as_json:
        return print_json({"results": rows})
    cells = [
        [row["name"], f"{row['value']:g} {row['unit']}", str(row["target"]), _VERDICTS[row["met"]]] for row in rows
    ]
    print_table("Benchmark", ["", "Measured", "Target", ""], cells)


def _run(part: str) -> list[dict[str, Any]]:
    from pft.startup import keep_apart

    with tempfile.TemporaryDirectory() as folder:
        keep_apart(Path(folder))
        return import_module(f"pft.benchmark.{part}").run()
