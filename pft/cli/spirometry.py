"""Commands about spirometers' values. They need no database, and do not load Django."""

from pathlib import Path
from typing import Annotated

import typer

from pft.cli.options import TestName
from pft.cli.output import AsJson, print_json, print_measurement, print_table

commands = typer.Typer()
_PANEL = "Analysis"


@commands.command(rich_help_panel=_PANEL)
def spirometry(
    file: Annotated[Path, typer.Argument(help="A spirometer's export.", readable=False)],
    test: Annotated[TestName | None, typer.Option(help="By default, the curve's shape decides.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure every manoeuvre in a spirometer's file."""
    from breathing.spirometers import read_export
    from breathing.spirometry.best import best_of, judged_together
    from breathing.spirometry.measures import TEST_NAMES

    trials = read_export(file, test.test if test else None)
    grades = {"fvc": None, "fev1": None} | best_of(trials).grades
    trials = judged_together(trials)
    if as_json:
        return print_json({"trials": [trial.summary() for trial in trials], "grades": grades})
    for number, trial in enumerate(trials, start=1):
        print_measurement(f"Trial {number}: {TEST_NAMES[trial.test]}", trial)
    if grades["fvc"]:
        print(f"Grades, adapted from ATS/ERS 2019: FVC {grades['fvc']}, FEV1 {grades['fev1']}")


@commands.command(rich_help_panel=_PANEL)
def predict(
    sex: Annotated[str, typer.Option(help="F or M, at birth.")],
    age: Annotated[float, typer.Option(help="In years, with decimals.")],
    height_cm: Annotated[float, typer.Option()],
    equation: Annotated[str, typer.Option(help="gli-global-2022, gli-2012, gli-2021 or nhanes-3.")] = "gli-global-2022",
    ethnicity: Annotated[str, typer.Option(help="For gli-2012 and nhanes-3.")] = "",
    fev1: Annotated[float | None, typer.Option(help="Measured, in litres.")] = None,
    fvc: Annotated[float | None, typer.Option(help="Measured, in litres.")] = None,
    as_json: AsJson = False,
) -> None:
    """Give predicted values, limits of normal and z-scores."""
    from breathing import reference
    from breathing.spirometry.measurement import typed_measurement

    given = {key: value for key, value in (("fvc", fvc), ("fev1", fev1)) if value is not None}
    measured = typed_measurement("fvc", given).measures
    measures: dict[str, dict[str, float | None]] = {}
    for key, prediction in reference.predict(
        reference.Person(sex.upper(), age, height_cm, ethnicity), equation
    ).items():
        measures[key] = {"predicted": prediction.predicted, "lln": prediction.lln, "uln": prediction.uln}
        if value := measured.get(key):
            measures[key] |= {"z": prediction.z(value), "percent_predicted": prediction.percent(value)}
    if as_json:
        return print_json({"equation": equation, "measures": measures})
    columns = ("predicted", "lln", "uln", "z")
    rows = [[key, *("" if (v := row.get(c)) is None else f"{v:.2f}" for c in columns)] for key, row in measures.items()]
    print_table(reference.EQUATIONS[equation].title, ["Measure", "Predicted", "LLN", "ULN", "z-score"], rows)
