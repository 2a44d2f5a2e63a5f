"""A run: make each step's missing and stale blocks in turn, under the lock of the output folder."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from ambient_dask.engine.account import Account, failure_line
from ambient_dask.engine.causes import cause_lines, why_anew
from ambient_dask.engine.execute import execute
from ambient_dask.engine.losses import refuse_losses, stored_axes
from ambient_dask.engine.plan import Work
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import prepare_store, ready, stale, to_do
from ambient_dask.engine.store.files import is_full
from ambient_dask.engine.store.ledger import Entry, Ledgers
from ambient_dask.engine.store.lock import Lock
from ambient_dask.engine.store.metadata import set_complete
from ambient_dask.engine.store.progress import Count, Record
from ambient_dask.engine.upgrade import upgrade_ledgers
from ambient_dask.engine.workers import Workers
from ambient_dask.errors import AmbientDaskError, UsageError

SCAN = "scan"  # for --until: only bring the index up to date
MOST_REASONS = 50  # for skipping, that `status` counts


def run_work(
    work: Work, workers: Workers, record: Record, console: Console, until: str | None, overwrite: bool
) -> None:
    """Do what is not yet done, and print the account. This must be called while `driving`."""
    plan, ledgers, axes = work.plan, work.ledgers, work.plan[0].axes
    chosen = _up_to(plan, until)
    if not overwrite:
        refuse_losses(plan, ledgers, work.previous)
    upgrade_ledgers(plan, ledgers, write=True)

    record.settings, record.steps = work.digest, {}
    record.failures = [f"{path} cannot be read: {reason}" for path, reason in work.unreadable.items()]
    for planned in plan:
        left = int(to_do(planned, ledgers).sum())
        _count(record, planned, left)
        if left:  # now, since this run may never come to it
            set_complete(ledgers.output / planned.step.store, False)
    stored_axes(axes, work.previous).save(ledgers.output)

    console.print(
        f"{axes.stations.sizes['station']:,} stations, {axes.pairs.sizes['pair']:,} pairs, "
        f"{axes.live.any(axis=0).sum():,} days with data"
    )
    causes = {planned.step.name: why_anew(planned, ledgers) for planned in chosen}
    for line in [*work.notes, *cause_lines(causes)]:
        console.print(line)

    account = Account(ledgers.output, list(work.skipped), list(record.failures))
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress("{task.description}", *columns, console=console) as progress:
        run = _Run(ledgers, workers, progress, account, record)
        for _, steps in groupby(chosen, key=lambda planned: planned.step.store):
            run.fill_store(list(steps))
    account.save()
    record.failures = account.failures
    console.print("\n".join(account.lines()))
    if account.failures:
        raise AmbientDaskError(account.failure())


@contextmanager
def driving(output: Path, workers: Workers) -> Iterator[Record]:
    """Hold the lock, and keep the record that `status` reads up to date until the run ends in whatever way."""
    with _explaining_a_full_disk(output), Lock(output) as lock:
        record = Record.load(output)
        record.state, record.started = "running", _now()
        record.ended = record.message = None

        def observe() -> None:
            lock.check()
            if record.ended:
                record.forget_cluster()
            else:
                record.scheduler, record.dashboard, record.tunnel = workers.address, workers.dashboard, workers.tunnel
                record.workers = workers.describe() if workers.address else None
            record.save(output)

        workers.observer = observe
        try:
            observe()
            with _explaining_a_full_disk(output):
                yield record
            all_done = all(count.done == count.blocks for count in record.steps.values())
            record.state = "complete" if all_done else "incomplete"
        except BaseException as error:
            record.state = "failed" if isinstance(error, Exception) else "stopped"
            record.message = str(error) or None
            raise
        finally:
            record.ended = _now()
            workers.observer = lambda: None
            with suppress(OSError, AmbientDaskError):
                observe()


@dataclass
class _Run:
    ledgers: Ledgers
    workers: Workers
    progress: Progress
    account: Account
    record: Record

    def fill_store(self, steps: Sequence[Planned]) -> None:
        """Run the steps that share one store."""
        prepare_store(steps, self.ledgers)
        for planned in steps:
            missing = stale(planned, self.ledgers)
            _count(self.record, planned, int(missing.sum()))
            pending = missing & ready(planned, self.ledgers)
            if pending.any():
                self._execute(planned, pending)
            self.account.add(planned, self.ledgers, int(pending.sum()))
            reasons = Counter(entry.reason for entry in self.account.skipped)
            self.record.skipped = dict(reasons.most_common(MOST_REASONS))
        if not any(stale(planned, self.ledgers).any() for planned in steps):
            set_complete(self.ledgers.output / steps[0].step.store, True)

    def _execute(self, planned: Planned, pending: NDArray[np.bool_]) -> None:
        name = planned.step.name
        bar = self.progress.add_task(name, total=int(pending.sum()))
        count = self.record.steps[name]

        def advance(entry: Entry) -> None:
            self.progress.advance(bar)
            if "error" in entry:
                count.failed += 1
                self.record.failures.append(failure_line(planned, entry))
            else:
                count.done += 1

        execute(planned, pending, self.ledgers[name], self.workers, self.ledgers.output, advance)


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
    record.steps[planned.step.name] = Count(planned.step.stage, planned.step.store, blocks, done=blocks - left)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _up_to(plan: Sequence[Planned], until: str | None) -> Sequence[Planned]:
    """The steps up to the last one of a stage or a store."""
    if until is None:
        return plan
    if until == SCAN:
        return []
    steps = [planned.step for planned in plan]
    matches = [i for i, step in enumerate(steps) if until in (step.stage, Path(step.store).stem)]
    if not matches:
        stages = ", ".join([SCAN, *dict.fromkeys(step.stage for step in steps)])
        raise UsageError(f"--until {until} is not a stage of this project.\nUse one of: {stages}.")
    return plan[: matches[-1] + 1]
