"""`pft rig`: set up two opposing cameras with no server."""

import json
from pathlib import Path
from typing import Annotated

import typer

from breathing.errors import Refusal
from pft.cli.output import AsJson, print_json, print_table, progress

commands = typer.Typer(help="Set up two opposing cameras from chessboards.", no_args_is_help=True)


def _write(out: Path, content: bytes) -> None:
    if out.exists():
        raise Refusal(f"{out} already exists. Choose a new name.")
    out.write_bytes(content)


@commands.command()
def boards(out: Annotated[Path, typer.Option(help="A new PDF.")], as_json: AsJson = False) -> None:
    """Write the chessboards, to be printed on A3 at actual size."""
    from breathing.report.chessboards import chessboards_pdf

    _write(out, chessboards_pdf())
    print_json({"file": str(out)}) if as_json else print(f"Wrote {out}. Print it at actual size.")


@commands.command()
def photograph(
    out: Annotated[Path, typer.Option(help="A new zip.")],
    camera: Annotated[str, typer.Option(help="As for “pft station”, which must not be using it.")] = "auto",
    as_json: AsJson = False,
) -> None:
    """Save one camera's infrared and depth view of the boards."""
    from breathing.cameras import take_photo
    from breathing.rig import find_boards
    from breathing.rig.boards import BOARD_COUNT

    photo = take_photo(camera)
    _write(out, photo.to_zip())
    count = len(find_boards(photo).found)
    if as_json:
        return print_json({"file": str(out), "boards": count, "simulated": photo.simulated})
    print(f"Wrote {out}, which shows {count} of the {BOARD_COUNT} boards." + " It is simulated." * photo.simulated)


@commands.command()
def fit(
    front: Annotated[Path, typer.Argument(help="The front camera's view of the boards: a zip or a folder.")],
    back: Annotated[Path, typer.Argument(help="The back camera's.")],
    thickness_mm: Annotated[float, typer.Option(help="Of one board, with both sheets on.")],
    out: Annotated[Path, typer.Option(help="A new rig.json.")],
    as_json: AsJson = False,
) -> None:
    """Work out where the back camera stands, and write rig.json."""
    import numpy as np

    from breathing.rig import Photo, find_boards, register

    rig = register(find_boards(Photo.load(front)), find_boards(Photo.load(back)), thickness_mm)
    _write(out, json.dumps(rig.to_json(), indent=1).encode())
    if as_json:
        return print_json(rig.to_json())
    rows = [["Residual", f"{rig.residual_mm:.1f} mm"], ["Cameras apart", f"{np.linalg.norm(rig.translation_m):.2f} m"]]
    print_table(f"Wrote {out}", ["", "Value"], rows)


@commands.command()
def study(
    rigs: Annotated[int, typer.Option(min=1, max=500, help="How many to simulate.")] = 20,
    flawed: Annotated[
        bool, typer.Option("--flawed", help="Give each camera errors of its own in depth and focal length.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Set up simulated rigs from rendered chessboards, and measure the thesis's boxes with them."""
    from breathing.validation.rigs import TARGETS, study_rigs

    with progress("Setting up rigs") as advance:
        result = study_rigs(rigs, flawed, advance)
    if as_json:
        return print_json(result)
    rows = [
        [name, f"{result[key]['mean']:.2f}", f"{result[key]['worst']:.2f}", f"{most:g}"]
        for key, (name, most) in TARGETS.items()
    ]
    print_table(f"{rigs} simulated rigs, {result['refused']} refused", ["", "Mean", "Worst", "Thesis"], rows)
