"""The `pft` command. Each command imports what it needs when it runs, so that start-up stays quick."""

import sys

import typer

from breathing.errors import Refusal
from breathing.version import __version__
from pft.cli import analysis, benchmark, cameras, clinic, monitoring, simulation, spirometry

app = typer.Typer(
    help=f"Depth PFT {__version__}: lung function testing with a depth camera. Not a certified medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (clinic, cameras, spirometry, analysis, monitoring, simulation, benchmark):
    app.add_typer(module.commands)


def main() -> None:
    try:
        sys.exit(app(prog_name="pft", standalone_mode=False))
    except typer.TyperException as error:
        if words := " ".join(error.format_message().split()):  # none if it has shown the help instead
            sys.exit(f"{words.rstrip('.')}. Add --help to see what the command takes.")
    except Refusal as refusal:
        sys.exit(str(refusal))
    except OSError as error:
        about = f"{error.filename}: " if error.filename else ""
        sys.exit(f"{about}{error.strerror or error}. Check the name, its permissions and the free disk space.")
