"""The commands that run a project."""

from typing import Annotated

import typer

from ambient_dask.cli.common import ProjectFile, WorkerCount, console, reported

commands = typer.Typer()


@commands.command()
def run(
    path: ProjectFile,
    workers: WorkerCount = None,
    until: Annotated[str | None, typer.Option(metavar="STAGE", help="Stop after this stage.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace stored correlations that were made with other settings.")
    ] = False,
) -> None:
    """Do what is not yet done."""
    from ambient_dask.config.project import load_project

    with reported(path):
        project = load_project(path)
        from ambient_dask.runtime.local import LocalWorkers
        from ambient_dask.runtime.runner import run_project

        screen = console()
        with LocalWorkers(workers, screen.print) as pool:
            run_project(project, pool, screen, until, overwrite)
