"""The commands that come before a run: `init` and `fetch`."""

import shlex
import textwrap
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ambient_dask.cli.common import ProjectFile, WorkerCount, console, read_project, reported
from ambient_dask.errors import UsageError

if TYPE_CHECKING:
    from ambient_dask.project.init.draft import Draft

commands = typer.Typer()

DEFAULT_PROJECT = Path("project.toml")


@commands.command()
def init(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Folders, files or globs of records, or of SAC correlations."),
    ],
    inventory: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Station metadata that lie elsewhere. May be repeated.")
    ] = None,
    recipe: Annotated[str | None, typer.Option(metavar="NAME", help="Start from this shipped workflow.")] = None,
    target: Annotated[Path, typer.Option("-o", metavar="FILE", help="The project file to write.")] = DEFAULT_PROJECT,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file if it exists.")] = False,
    workers: WorkerCount = None,
) -> None:
    """Look at the data, and write a commented project file that runs."""
    with reported():
        if target.is_dir():
            raise UsageError(f"{target} is a folder.\nGive -o the name of a file, such as {target / 'project.toml'}.")
        if target.exists() and not overwrite:
            raise UsageError(f"{target} exists already.\nName another file with -o, or replace it with --overwrite.")
        from ambient_dask.cluster.local import LocalWorkers
        from ambient_dask.project.init.draft import draft_project
        from ambient_dask.project.init.recipe import find_recipe

        workflow = find_recipe(recipe) if recipe else None
        with LocalWorkers(workers, announce=lambda _: None) as pool:
            draft = draft_project(
                paths, inventory or [], folder=target.absolute().parent, recipe=workflow, mapper=pool.scan
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        mode = "w" if overwrite else "x"  # "x" spares a file that has appeared during the scan
        with target.open(mode, encoding="utf-8") as file:
            file.write(draft.text)
    _print_summary(draft, target)


@commands.command()
def fetch(
    path: ProjectFile,
    recheck: Annotated[
        bool, typer.Option("--recheck", help="Ask again for the days of which the service had no data.")
    ] = False,
) -> None:
    """Download records and metadata from an FDSN service."""
    project = read_project(path)
    with reported(path):
        if not project.fetch:
            raise UsageError("There is no [fetch] table.\nAdd one, and name the data centre in fetch.service.")
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

        from ambient_dask.archive.fdsn.fetch import Fetch

        screen = console()
        work = Fetch(project.data, project.fetch, recheck)
        screen.print(work.summary)
        with Progress(BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), console=screen, transient=True) as bar:
            task = bar.add_task("", total=work.requests)
            for line in work.run(partial(bar.advance, task)):
                screen.print(line)


def _print_summary(draft: "Draft", target: Path) -> None:
    """What `init` has found, left out and decided, and the commands to type next."""
    from ambient_dask.project.init.text import WIDTH, printable

    sections = {
        "Found": list(draft.found.lines()),
        "Left out": list(draft.found.left_out()),
        "Note": draft.notes,
    }
    for title, lines in sections.items():
        if lines:
            typer.echo(f"{title}:")
        for line in lines:
            typer.echo(textwrap.fill(printable(line), WIDTH, initial_indent="  ", subsequent_indent="    "))
    name = shlex.quote(printable(str(target)))
    typer.echo(f"Wrote {name}. Next: ambient-dask run {name}, and then ambient-dask report {name}")
