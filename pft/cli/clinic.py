"""Commands that run the clinic."""

from typing import Annotated

import typer

commands = typer.Typer()
_PANEL = "Clinic"


@commands.command(rich_help_panel=_PANEL)
def serve(
    demo: Annotated[
        bool, typer.Option("--demo", help="Use simulated patients, in a data folder of their own.")
    ] = False,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    camera: Annotated[
        list[str] | None,
        typer.Option(help="This computer's camera, or none. Twice for front and back. By default, any found."),
    ] = None,
) -> None:
    """Run the web server and the worker until Ctrl-C."""
    from pft.serve import serve

    serve(host, port, demo, camera)


@commands.command(
    rich_help_panel=_PANEL,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
    add_help_option=False,
)
def manage(context: typer.Context) -> None:
    """Run one of Django's commands, such as createsuperuser or changepassword."""
    from pft.startup import manage

    manage(["pft manage", *context.args])
