"""Why stored results are made anew: a setting, a file or a correction."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import (
    coordinates_digest,
    files_digest,
    has_stored_results,
    keeps,
    stale,
    stored_fingerprints,
)
from ambient_dask.engine.store.ledger import Ledgers
from ambient_dask.engine.upgrade import UNTRACED_COORDINATES, is_of_0_1_0, uses_untraced_coordinates

LONGEST_VALUE = 80  # characters of a setting in a message


class Cause(NamedTuple):
    """One reason for which a step is made anew."""

    kind: Literal["setting", "file", "correction"]
    detail: str


def why_anew(planned: Planned, ledgers: Ledgers) -> list[Cause]:
    """Why blocks that a step has stored will be replaced. Nothing if none will: new days are only added."""
    if not has_stored_results(planned, ledgers):
        return []
    header, kept = ledgers[planned.step.name].header, keeps(planned, ledgers)
    if not header or (kept and not (stale(planned, ledgers) & (stored_fingerprints(planned, ledgers) != 0)).any()):
        return []
    if is_of_0_1_0(header) and uses_untraced_coordinates(planned):
        return [Cause("correction", UNTRACED_COORDINATES)]
    if causes := changed_settings(planned, header) + corrections(planned, header):
        return causes
    if is_of_0_1_0(header) or "inputs" not in header:  # which did not note what it read
        return [Cause("file", "files or their metadata have changed")]
    if causes := list(_changed_files(planned, header)):
        return causes
    if (header["n_rows"], header["labels"]) != (planned.layout.n_rows, planned.layout.labels()):
        return [Cause("setting", f"the choice of {planned.layout.rows}s has changed")]
    if not kept:
        return [Cause("setting", "the variables or the axes of the result have changed")]
    return [Cause("file", "inputs had changed before an earlier run, which did not finish")]


def changed_keys(planned: Planned, header: Mapping[str, Any]) -> list[str]:
    """The "table.key" of each setting in which a step differs from its stored arrays."""
    old, new = header["settings"], planned.settings
    return [key for key in old | new if key not in old or key not in new or old[key] != new[key]]


def changed_settings(planned: Planned, header: Mapping[str, Any]) -> list[Cause]:
    """Each setting in which a step differs from its stored arrays, with both values."""
    old, new = header["settings"], planned.settings
    return [
        Cause("setting", f"{key} was {_shown(old.get(key))}, and is {_shown(new.get(key))}")
        for key in changed_keys(planned, header)
    ]


def corrections(planned: Planned, header: Mapping[str, Any]) -> list[Cause]:
    """Each step of the lineage whose revision is not that with which the arrays were stored."""
    causes = []
    for earlier in planned.lineage:
        step = earlier.step
        stored = header.get("revisions", {}).get(step.name, 1)
        if stored != step.revision:
            what = f": {step.correction}" if step.correction and step.revision > stored else ""
            causes.append(Cause("correction", f"{step.name} had revision {stored}, and has {step.revision}{what}"))
    return causes


def cause_lines(causes: Mapping[str, Sequence[Cause]]) -> Iterator[str]:
    """Each cause once, with the steps that it makes anew."""
    steps_by_cause: dict[Cause, list[str]] = {}
    for step, step_causes in causes.items():
        for cause in step_causes:
            steps_by_cause.setdefault(cause, []).append(step)
    for cause, steps in steps_by_cause.items():
        yield f"Made anew for a {cause.kind} ({cause.detail}): {', '.join(steps)}"


def _changed_files(planned: Planned, header: Mapping[str, Any]) -> Iterator[Cause]:
    moved = False
    for earlier in planned.lineage:
        step = earlier.step
        if step.files and header["inputs"].get(step.name) != files_digest(earlier):
            yield Cause("file", f"{step.files.what} have changed")
        if step.coordinates:
            stored = header["coordinates"].get(step.name)
            moved |= stored != coordinates_digest(earlier, stored)
    if moved:
        yield Cause("file", "the coordinates of stations have changed")


def _shown(value: Any) -> str:
    text = "not set" if value is None else str(value)
    return text if len(text) <= LONGEST_VALUE else f"{text[: LONGEST_VALUE - 3]}..."
