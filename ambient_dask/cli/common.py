"""What the commands share: their main argument, the console, and how an error reaches the user."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ambient_dask.errors import AmbientDaskError, UsageError

if TYPE_CHECKING:
    from rich.console import Console

    from ambient_dask.project.file import Project

WORK_FAILED = 1  # exit status
WRONG_USAGE = 2

ProjectFile = Annotated[Path, typer.Argument(metavar="PROJECT", help="The project file.", show_default=False)]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", min=1, metavar="N", help="Worker processes. By default, one per core.")
]


def console() -> "Console":
    """A console that prints text literally, since station and file names may look like markup."""
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def importing() -> Iterator[None]:
    """Pause the garbage collector while libraries are imported, and exempt their objects from later collections.

    They make many objects and no garbage, so searching them only costs time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def reported(source: Path | None = None) -> Iterator[None]:
    """Turn an error into one message and an exit status. A usage error is prefixed with the file `source`."""
    try:
        yield
    except UsageError as error:
        typer.echo(f"{source}: {error}" if source else str(error), err=True)
        raise typer.Exit(WRONG_USAGE) from None
    except AmbientDaskError as error:
        typer.echo(str(error), err=True)
        raise typer.Exit(WORK_FAILED) from None
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        typer.echo(f"{cause}.\nMend that and run again: what is done is kept.", err=True)
        raise typer.Exit(WORK_FAILED) from None


def read_project(path: Path) -> "Project":
    """Load a project file, or exit with a message that says what is wrong with it."""
    from ambient_dask.project.file import load_project

    with reported(path):
        return load_project(path)
