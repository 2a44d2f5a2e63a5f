"""`run` and `plan`: scan a project's files, plan its steps, and hand the plan to the engine."""

import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from rich.console import Console

from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index, Mapper, copy_index
from ambient_dask.common.pipeline import Archive
from ambient_dask.engine.estimate import estimate_work
from ambient_dask.engine.old_values import old_value_lines, old_values_to_keep
from ambient_dask.engine.plan import Work, make_plan
from ambient_dask.engine.runner import driving, run_work
from ambient_dask.engine.store import INDEX
from ambient_dask.engine.store.axes import StoredAxes
from ambient_dask.engine.store.ledger import Ledgers
from ambient_dask.engine.workers import Workers
from ambient_dask.errors import UsageError
from ambient_dask.project.file import Project
from ambient_dask.project.status import digest
from ambient_dask.project.steps import lay_out


def run_project(
    project: Project, workers: Workers, console: Console, until: str | None = None, overwrite: bool = False
) -> None:
    """Do what is not yet done, and print the account.

    Parameters
    ----------
    until
        The last stage to run, by the name of its table or of its store.
    overwrite
        Allow stored correlations to be replaced or dropped.
    """
    require_inputs(project)
    with driving(project.output, workers) as record, closing(Index(project.output / INDEX)) as index:
        work = plan_project(project, Archive(index, workers.scan))
        run_work(work, workers, record, console, until, overwrite)


def estimate_project(project: Project, mapper: Mapper = map) -> dict[str, Any]:
    """Sizes and costs, as values that JSON can hold. The scan goes into a copy of the project's index."""
    require_inputs(project)
    with tempfile.TemporaryDirectory(prefix="ambient-dask-") as scratch:
        copy = Path(scratch) / "index.sqlite"
        copy_index(project.output / INDEX, copy)
        with closing(Index(copy)) as index:
            return estimate_work(plan_project(project, Archive(index, mapper)))


def plan_project(project: Project, archive: Archive) -> Work:
    """Plan a project's steps on axes that continue the stored ones. Nothing is written but the archive's index."""
    ledgers, previous, tables = Ledgers(project.output), StoredAxes.load(project.output), project.tables
    pipeline = lay_out(project, archive, previous)
    plan = make_plan(pipeline.axes, pipeline.steps, ledgers)
    old_values = old_values_to_keep(tables, plan, ledgers)
    if old_values:
        as_stored = {name: tables[name].model_copy(update=values) for name, values in old_values.items()}
        pipeline = lay_out(project, archive, previous, as_stored)
        plan = make_plan(pipeline.axes, pipeline.steps, ledgers)
    notes = old_value_lines(tables, old_values)
    return Work(plan, ledgers, previous, digest(project), pipeline.skipped, pipeline.unreadable, notes)


def require_inputs(project: Project) -> None:
    """Refuse a missing file or folder, before the output is made."""
    for key in ("paths", "correlations", "inventory"):
        expand(getattr(project.data, key), f"data.{key}")
    if project.output.exists() and not project.output.is_dir():
        raise UsageError(f"output names {project.output}, which is a file.\nName a folder.")
