"""The closing account of a run: what was made, what was skipped and why, and what failed."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ambient_dask.engine.days import day_text
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import stale
from ambient_dask.engine.skipped import Skipped
from ambient_dask.engine.step import KEPT
from ambient_dask.engine.store.files import update_file
from ambient_dask.engine.store.ledger import Entry, Ledgers
from ambient_dask.engine.store.names import csv_cell

SHOWN = 6  # lines of each list; skipped.csv has all


@dataclass
class Account:
    """Gathered step by step."""

    output: Path
    skipped: list[Skipped]
    failures: list[str]
    made: list[str] = field(default_factory=list)

    def add(self, planned: Planned, ledgers: Ledgers, tried: int) -> None:
        """Enter a step, of which this run has tried this many blocks."""
        step = planned.step
        counts: Counter[str] = Counter()
        failed = 0
        for entry in ledgers[step.name].entries():
            counts.update(entry.get("tally", {}))
            self.skipped += _notes(planned, entry)
            if "error" in entry:
                failed += 1
                self.failures.append(failure_line(planned, entry))
        left = int(stale(planned, ledgers).sum())

        work = "up to date"
        if tried or left:
            work = f"{max(0, tried - failed)} of {np.count_nonzero(planned.blocks)} blocks computed"
        kept = [f"{counts[KEPT]:,} with data"] if KEPT in counts else []
        others = [f"{count:,} {name}" for name, count in counts.items() if count and name != KEPT]
        self.made.append(f"{step.name}: {', '.join([work, *kept, *others])}")
        self.made += [f"  {remark}" for remark in step.remarks]

        if left > failed:
            self.failures.append(f"{step.name}: {left - failed} blocks wait for inputs that failed")
        elif not left and step.counts and not counts[KEPT]:
            details = f": {', '.join(others)}" if others else ""
            self.failures.append(f"{step.store} holds no data{details}. {step.advice}")

    def save(self) -> None:
        """Write skipped.csv."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(Skipped._fields)
        writer.writerows(map(csv_cell, entry) for entry in self.skipped)
        update_file(self.output / "skipped.csv", text.getvalue().encode(errors="backslashreplace"))

    def lines(self) -> Iterator[str]:
        """The account, without the failures."""
        yield f"Results in {self.output}:"
        yield from (f"  {line}" for line in self.made)
        if self.skipped:
            yield f"Skipped or in doubt ({len(self.skipped)}, all in {self.output / 'skipped.csv'}):"
        for what, when, reason in self.skipped[:SHOWN]:
            yield f"  {what}, {when}: {reason}" if when else f"  {what}: {reason}"

    def failure(self) -> str:
        """One message for all that failed."""
        shown = self.failures[:SHOWN]
        if len(self.failures) > SHOWN:
            shown.append(f"and {len(self.failures) - SHOWN} more")
        lines = [f"  {line}" for line in shown]
        return "\n".join(["The run is not complete:", *lines, "Mend the cause and run again: what is done is kept."])


def failure_line(planned: Planned, entry: Entry) -> str:
    """A failed block by its first and last station or pair and its day, with its error."""
    layout = planned.layout
    row_block, day = entry["block"]
    where = []
    if layout.rows:
        first, last = layout.template[layout.rows].values[layout.row_indices([row_block])[[0, -1]]]
        where.append(first if first == last else f"{first} to {last}")
    if layout.days:
        where.append(day_text(day))
    return f"{planned.step.name}, {', '.join(where) or 'all'}: {entry['error']}"


def _notes(planned: Planned, entry: Entry) -> Iterator[Skipped]:
    """The entries of a block's variable `notes`, each with its station or pair and its day."""
    layout = planned.layout
    row_block, day = entry["block"]
    for *index, note in entry.get("notes", []):
        what = planned.step.name
        if layout.rows:
            row = row_block * layout.row_block + index[layout.arrays["notes"].dims.index(layout.rows)]
            what = str(layout.template.indexes[layout.rows][row])
        yield Skipped(what, day_text(day) if layout.days else "", note)
