"""The command `demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ambient_dask.cli.common import WorkerCount, console, reported
from ambient_dask.cli.running import run
from ambient_dask.errors import AmbientDaskError

commands = typer.Typer()


@commands.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path("ambient-dask-demo"),
    workers: WorkerCount = None,
) -> None:
    """Make a small synthetic network, run every stage, and print recovered against true values."""
    from rich.table import Column, Table

    from ambient_dask.synthetic.demo import findings, write_demo

    with reported():
        console().print(f"Writing a synthetic network to {folder}")
        project = write_demo(folder)
    run(project, workers=workers, overwrite=True)
    with reported():
        columns = [Column(title, justify="right") for title in ("true", "recovered", "")]
        table = Table("", *columns, box=None)
        missed = []
        for quantity, true, recovered, tolerance in findings(folder / "out"):
            is_recovered = abs(recovered - true) <= tolerance
            table.add_row(quantity, f"{true:.3f}", f"{recovered:.3f}", "ok" if is_recovered else "OFF")
            if not is_recovered:
                missed.append(quantity)
        console().print(table)
        if missed:
            raise AmbientDaskError(f"The demo did not recover: {'; '.join(missed)}.\nPlease report this as a bug.")
    console().print(f"To see the figures: ambient-dask report {shlex.quote(str(project))}")
