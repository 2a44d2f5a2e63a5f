"""The command line. Each command imports what it needs when it runs, so that the others start quickly."""

import gc

import typer

from ambient_dask.cli import data, demo, results, running
from ambient_dask.version import __version__

app = typer.Typer(
    help="Ambient seismic noise: from raw records to correlations and what is measured on them, on dask.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(demo.commands)
app.add_typer(data.commands)
app.add_typer(running.commands)
app.add_typer(results.commands)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"ambient-dask {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """The options that come before a command."""


def main() -> None:
    """The entry point of `ambient-dask`."""
    try:
        app(prog_name="ambient-dask")
    finally:
        # On exit, the garbage collector would spend a second on the objects of the imported libraries.
        gc.freeze()
