"""A run: scan, plan, then make each step's missing and stale blocks in turn."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index, Mapper
from ambient_dask.config.project import Project
from ambient_dask.config.table import Table
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.runtime.account import Account, failure_line
from ambient_dask.runtime.causes import cause_lines, why_anew
from ambient_dask.runtime.execute import execute
from ambient_dask.runtime.losses import refuse_losses, stored_axes
from ambient_dask.runtime.old_values import old_value_lines, old_values_to_keep
from ambient_dask.runtime.plan import make_plan
from ambient_dask.runtime.planned import Planned
from ambient_dask.runtime.resume import prepare_store, ready, stale, to_do
from ambient_dask.runtime.status import digest
from ambient_dask.runtime.upgrade import upgrade_ledgers
from ambient_dask.runtime.workers import Workers
from ambient_dask.stages.pipeline import Order, Pipeline, open_pipeline, with_stack
from ambient_dask.store import INDEX
from ambient_dask.store.axes import StoredAxes
from ambient_dask.store.files import is_full
from ambient_dask.store.ledger import Entry, Ledgers
from ambient_dask.store.lock import Lock
from ambient_dask.store.metadata import set_complete
from ambient_dask.store.progress import Count, Record

SCAN = "scan"  # for --until: only bring the index up to date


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
    require_inputs(project)
    with _driving(project, workers) as record, closing(Index(output / INDEX)) as index:
        previous, ledgers = StoredAxes.load(output), Ledgers(output)
        pipeline, plan, notes = plan_project(project, index, previous, ledgers, workers.scan)
        chosen, axes = _up_to(plan, until), pipeline.axes
        if not overwrite:
            refuse_losses(plan, ledgers, previous)
        upgrade_ledgers(plan, ledgers, write=True)
        notes += cause_lines({planned.step.name: why_anew(planned, ledgers) for planned in chosen})
        record.settings, record.steps = digest(project), {}
        record.failures = [f"{path} cannot be read: {reason}" for path, reason in pipeline.unreadable.items()]
        account = Account(output, list(pipeline.skipped), list(record.failures))
        for planned in plan:
            left = int(to_do(planned, ledgers).sum())
            _count(record, planned, left)
            if left:  # now, since this run may never come to it
                set_complete(output / planned.step.store, False)
        stored_axes(axes, previous).save(output)
        console.print(
            f"{axes.stations.sizes['station']:,} stations, {axes.pairs.sizes['pair']:,} pairs, "
            f"{axes.live.any(axis=0).sum():,} days with data"
        )
        for line in notes:
            console.print(line)
        columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
        with Progress("{task.description}", *columns, console=console) as progress:
            run = _Run(ledgers, workers, output, progress, account, record)
            for _, steps in groupby(chosen, key=lambda planned: planned.step.store):
                run.store(list(steps))
        account.save()
        record.failures = account.failures
        console.print("\n".join(account.lines()))
        if account.failures:
            raise AmbientDaskError(account.failure())


def require_inputs(project: Project) -> None:
    """Refuse a missing file or folder, before the output is made."""
    for key in ("paths", "correlations", "inventory"):
        expand(getattr(project.data, key), f"data.{key}")
    if project.output.exists() and not project.output.is_dir():
        raise UsageError(f"output names {project.output}, which is a file.\nName a folder.")


def plan_project(
    project: Project, index: Index, previous: StoredAxes, ledgers: Ledgers, mapper: Mapper
) -> tuple[Pipeline, list[Planned], list[str]]:
    """Scan the project's files into the index, and plan its steps on axes that continue the stored ones."""
    project, order = with_stack(project), Order(previous.stations, previous.pairs)
    pipeline = open_pipeline(project, index, order, mapper)
    plan = make_plan(pipeline.axes, pipeline.steps, ledgers)
    tables = {name: table for name, table in project if isinstance(table, Table)}
    if kept := old_values_to_keep(tables, plan, ledgers):
        changed = {name: tables[name].model_copy(update=values) for name, values in kept.items()}
        pipeline = open_pipeline(project.model_copy(update=changed), index, order, mapper)
        plan = make_plan(pipeline.axes, pipeline.steps, ledgers)
    return pipeline, plan, old_value_lines(tables, kept)


@dataclass
class _Run:
    ledgers: Ledgers
    workers: Workers
    output: Path
    progress: Progress
    account: Account
    record: Record

    def store(self, steps: Sequence[Planned]) -> None:
        prepare_store(steps, self.ledgers)
        for planned in steps:
            missing = stale(planned, self.ledgers)
            _count(self.record, planned, int(missing.sum()))
            pending = missing & ready(planned, self.ledgers)
            if pending.any():
                self._execute(planned, pending)
            self.account.add(planned, self.ledgers, int(pending.sum()))
            self.record.skipped = dict(Counter(entry.reason for entry in self.account.skipped).most_common(50))
        if not any(stale(planned, self.ledgers).any() for planned in steps):
            set_complete(self.output / steps[0].step.store, True)

    def _execute(self, planned: Planned, pending: np.ndarray) -> None:
        name = planned.step.name
        bar, count = self.progress.add_task(name, total=int(pending.sum())), self.record.steps[name]

        def advance(entry: Entry) -> None:
            self.progress.advance(bar)
            if "error" in entry:
                count.failed += 1
                self.record.failures.append(failure_line(planned, entry))
            else:
                count.done += 1

        execute(planned, pending, self.ledgers[name], self.workers, self.output, advance)


@contextmanager
def _driving(project: Project, workers: Workers) -> Iterator[Record]:
    """Hold the lock, and keep the record that `status` reads up to date until the run ends in whatever way."""
    output = project.output
    with _explaining_a_full_disk(output), Lock(output) as lock:
        record = Record.load(output)
        record.state, record.started, record.ended, record.message = "running", _now(), None, None

        def observe() -> None:
            lock.check()
            live = (workers.address, workers.dashboard, workers.tunnel, workers.address and workers.describe())
            record.scheduler, record.dashboard, record.tunnel, record.workers = (None,) * 4 if record.ended else live
            record.save(output)

        workers.observer = observe
        try:
            observe()
            with _explaining_a_full_disk(output):
                yield record
            record.state = "complete" if all(c.done == c.blocks for c in record.steps.values()) else "incomplete"
        except BaseException as error:
            record.state = "failed" if isinstance(error, Exception) else "stopped"
            record.message = str(error) or None
            raise
        finally:
            record.ended, workers.observer = _now(), lambda: None
            with suppress(OSError, AmbientDaskError):
                observe()


@contextmanager
def _explaining_a_full_disk(output: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_full(error):
            raise
        raise AmbientDaskError(
            f"The disk that holds {output} is full: {getattr(error, 'strerror', None) or error}.\n"
            "Free some space and run again: what is stored is kept. `ambient-dask plan` tells how much is needed."
        ) from None


def _count(record: Record, planned: Planned, left: int) -> None:
    blocks = int(np.count_nonzero(planned.blocks))
    record.steps[planned.step.name] = Count(planned.step.stage, planned.step.store, blocks, blocks - left)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _up_to(plan: Sequence[Planned], until: str | None) -> Sequence[Planned]:
    if until is None:
        return plan
    if until == SCAN:
        return []
    matches = [i for i, p in enumerate(plan) if until in (p.step.stage, Path(p.step.store).stem)]
    if not matches:
        stages = ", ".join([SCAN, *dict.fromkeys(planned.step.stage for planned in plan)])
        raise UsageError(f"--until {until} is not a stage of this project.\nUse one of: {stages}.")
    return plan[: matches[-1] + 1]
