"""A run: scan, plan, then make each step's missing and stale blocks in turn."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import groupby
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index
from ambient_dask.config.project import Project
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.runtime.account import Account
from ambient_dask.runtime.execute import execute
from ambient_dask.runtime.plan import Planned, make_plan
from ambient_dask.runtime.resume import prepare_store, ready, refuse_losses, stale, stored_axes
from ambient_dask.runtime.workers import Workers
from ambient_dask.stages.pipeline import Order, open_pipeline
from ambient_dask.store import STATE
from ambient_dask.store.axes import StoredAxes
from ambient_dask.store.ledger import Ledger
from ambient_dask.store.metadata import mark_complete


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
    output = project.output
    expand(project.data.paths, "data.paths")  # a missing folder is refused before the output is made
    (output / STATE).mkdir(parents=True, exist_ok=True)
    previous = StoredAxes.load(output)
    with closing(Index(output / STATE / "index.sqlite")) as index:
        pipeline = open_pipeline(project, index, Order(previous.stations, previous.pairs), workers.scan)
        plan, axes = make_plan(pipeline.axes, pipeline.steps), pipeline.axes
        chosen = _up_to(plan, until)
        ledgers = {planned.step.name: Ledger(output, planned.step.name) for planned in plan}
        if not overwrite:
            refuse_losses(plan, ledgers, previous, output)
        stored_axes(axes, previous).save(output)
        console.print(
            f"{axes.stations.sizes['station']:,} stations, {axes.pairs.sizes['pair']:,} pairs, "
            f"{axes.live.any(axis=0).sum():,} days with data"
        )
        failures = [f"{path} cannot be read: {reason}" for path, reason in pipeline.unreadable.items()]
        account = Account(output, list(pipeline.skipped), failures)
        columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
        with Progress("{task.description}", *columns, console=console) as progress:
            for _, steps in groupby(chosen, key=lambda planned: planned.step.store):
                _run_store(list(steps), ledgers, workers, output, progress, account)
    account.save()
    console.print("\n".join(account.lines()))
    if account.failures:
        raise AmbientDaskError(account.failure())


def _run_store(
    steps: Sequence[Planned],
    ledgers: Mapping[str, Ledger],
    workers: Workers,
    output: Path,
    progress: Progress,
    account: Account,
) -> None:
    prepare_store(steps, ledgers, output)
    for planned in steps:
        ledger = ledgers[planned.step.name]
        pending = stale(planned, ledger) & ready(planned, ledgers)
        if count := int(pending.sum()):
            bar = progress.add_task(planned.step.name, total=count)
            execute(planned, pending, ledger, workers, output, partial(progress.advance, bar))
        account.add(planned, ledger, count)
    if not any(stale(planned, ledgers[planned.step.name]).any() for planned in steps):
        mark_complete(output / steps[0].step.store)


def _up_to(plan: Sequence[Planned], until: str | None) -> Sequence[Planned]:
    if until is None:
        return plan
    matches = [i for i, p in enumerate(plan) if until in (p.step.stage, Path(p.step.store).stem)]
    if not matches:
        stages = ", ".join(dict.fromkeys(planned.step.stage for planned in plan))
        raise UsageError(f"--until {until} is not a stage of this project.\nUse one of: {stages}.")
    return plan[: matches[-1] + 1]
