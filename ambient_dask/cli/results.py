"""The commands that take results out: `report` and `export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ambient_dask.cli.common import ProjectFile, console, read_project, reported

commands = typer.Typer()


class Format(StrEnum):
    """The file formats that `export` writes."""

    sac = "sac"
    csv = "csv"
    netcdf = "netcdf"


@commands.command()
def report(path: ProjectFile) -> None:
    """Write report.html in the output folder: one page that opens offline."""
    project = read_project(path)
    with reported(path):
        from ambient_dask.report.page import write_report

        # Most project files are called project.toml, so their folder says more about them.
        title = path.resolve().parent.name if path.stem == "project" else path.stem
        write_report(project.output, title, say=console().print)


@commands.command()
def export(
    path: ProjectFile,
    kind: Annotated[Format, typer.Option("--format", case_sensitive=False, help="The format of the files.")],
    to: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    stores: Annotated[
        list[str] | None,
        typer.Option("--store", metavar="NAME", help="Export this store, such as correlations. May be repeated."),
    ] = None,
) -> None:
    """Write results for other tools."""
    project = read_project(path)
    with reported(path):
        from ambient_dask.export.choice import export_results

        export_results(project.output, kind.value, folder=to, names=stores or [], say=console().print)
