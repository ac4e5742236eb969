"""Commands about quiet breathing."""

import typer

commands = typer.Typer()
