"""Commands that use the simulator."""

from pathlib import Path
from typing import Annotated

import typer

from breathing.errors import Refusal
from pft.cli.analysis import TestName
from pft.cli.output import AsJson, print_json, print_measurement, progress

commands = typer.Typer()
_PANEL = "Simulation"


@commands.command(rich_help_panel=_PANEL)
def simulate(
    out: Annotated[Path, typer.Argument(help="A new folder for an image sequence, or a new .pftr file.")],
    test: TestName = TestName.fvc,
    person: Annotated[int, typer.Option(min=0, help="Each number is another body and pair of lungs.")] = 0,
    trial: Annotated[int, typer.Option(min=0, help="Each number is another attempt by that person.")] = 0,
    movement: Annotated[str, typer.Option(help="none, still or free.")] = "still",
    distance_m: Annotated[float, typer.Option(min=0.8, max=3.2)] = 1.5,
    as_json: AsJson = False,
) -> None:
    """Write a simulated recording, and beside it the spirometer's CSV. Prints the true values."""
    from breathing.recordings import image_sequence, native
    from breathing.simulation import random_person, simulate_trial
    from breathing.simulation.trial import MOVEMENT

    reading = out.with_name(out.name.removesuffix(native.SUFFIX) + ".csv")
    if movement not in MOVEMENT:
        raise Refusal(f"There is no movement “{movement}”. Choose one of {', '.join(MOVEMENT)}.")
    if out.exists() or reading.exists():
        raise Refusal(f"{out if out.exists() else reading} already exists. Choose a new name.")
    simulated = simulate_trial(random_person(person), test.test, trial, movement=movement, distance_m=distance_m)
    with progress("Simulating") as advance:
        (native if out.suffix == native.SUFFIX else image_sequence).write(simulated.recording(advance), out)
    reading.write_bytes(simulated.spirometer_csv())
    truth = simulated.truth()
    if as_json:
        return print_json(
            {"recording": str(out), "spirometer": str(reading), "simulated": True, "measures": truth.measures}
        )
    print_measurement(f"Simulated: the true values of {out}", truth)
