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
from ambient_dask.engine.store.ledger import Ledgers
from ambient_dask.engine.store.names import csv_cell

SHOWN = 6  # lines of each list; skipped.csv has all


@dataclass
class Account:
    """Gathered step by step."""

    output: Path
    skipped: list[Skipped]
    failures: list[str]
    made: list[str] = field(default_factory=list)

    def add(self, planned: Planned, ledgers: Ledgers, computed: int) -> None:
        """Enter a step, of which this run has tried `computed` blocks."""
        step, tally, failed = planned.step, Counter[str](), 0
        for entry in ledgers[step.name].entries():
            tally.update(entry.get("tally", {}))
            self.skipped += _notes(planned, entry)
            if "error" in entry:
                failed += 1
                self.failures.append(failure_line(planned, entry))
        left, total = int(stale(planned, ledgers).sum()), np.count_nonzero(planned.blocks)
        counts = [f"{count:,} {name}" for name, count in tally.items() if count and name != KEPT]
        made = [f"{tally[KEPT]:,} with data"] * (KEPT in tally) + counts
        work = f"{max(0, computed - failed)} of {total} blocks computed" if computed or left else "up to date"
        self.made.append(f"{step.name}: {', '.join([work, *made])}")
        self.made += [f"  {remark}" for remark in step.remarks]
        if left > failed:
            self.failures.append(f"{step.name}: {left - failed} blocks wait for inputs that failed")
        elif not left and step.counts and not tally[KEPT]:
            self.failures.append(f"{step.store} holds no data{': ' * bool(counts)}{', '.join(counts)}. {step.advice}")

    def save(self) -> None:
        """Write skipped.csv."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerows([Skipped._fields, *(map(csv_cell, entry) for entry in self.skipped)])
        update_file(self.output / "skipped.csv", text.getvalue().encode(errors="backslashreplace"))

    def lines(self) -> Iterator[str]:
        """The account, without the failures."""
        yield f"Results in {self.output}:"
        yield from (f"  {line}" for line in self.made)
        if self.skipped:
            yield f"Skipped or in doubt ({len(self.skipped)}, all in {self.output / 'skipped.csv'}):"
            yield from (f"  {what}{when and f', {when}'}: {reason}" for what, when, reason in self.skipped[:SHOWN])

    def failure(self) -> str:
        """One message for all that failed."""
        more = [f"and {len(self.failures) - SHOWN} more"] * (len(self.failures) > SHOWN)
        lines = [f"  {line}" for line in self.failures[:SHOWN] + more]
        return "\n".join(["The run is not complete:", *lines, "Mend the cause and run again: what is done is kept."])


def failure_line(planned: Planned, entry: dict) -> str:
    """A failed block, with its error."""
    return f"{planned.step.name}, {describe(planned, entry['block'])}: {entry['error']}"


def describe(planned: Planned, block: tuple[int, int]) -> str:
    """A block by its first and last station or pair, and its day."""
    layout, parts = planned.layout, []
    if layout.rows:
        labels = layout.template[layout.rows].values[layout.row_indices([block[0]])]
        parts.append(" to ".join(dict.fromkeys([labels[0], labels[-1]])))
    return ", ".join(parts + [day_text(block[1])] * bool(layout.days)) or "all"


def _notes(planned: Planned, entry: dict) -> Iterator[Skipped]:
    layout = planned.layout
    for *index, note in entry.get("notes", []):
        at = dict(zip(layout.arrays["notes"].dims, index, strict=True))
        row = entry["block"][0] * layout.row_block + at.get(layout.rows or "", 0)
        what = str(layout.template.indexes[layout.rows][row]) if layout.rows else planned.step.name
        yield Skipped(what, day_text(entry["block"][1]) if layout.days else "", note)
