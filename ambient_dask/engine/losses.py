"""What must not be lost without the user's word: costly results, and station-days whose files are gone."""

from collections.abc import Sequence

from ambient_dask.engine.causes import changed_settings, corrections
from ambient_dask.engine.days import days_text
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import has_stored_results
from ambient_dask.engine.step import Axes
from ambient_dask.engine.store.axes import StoredAxes
from ambient_dask.engine.store.ledger import Ledgers
from ambient_dask.errors import UsageError

UNDO = "Undo the change, choose another output folder, or run with --overwrite to replace what is stored."
UPGRADE = "Upgrade ambient-dask, choose another output folder, or run with --overwrite to replace what is stored."
CORRECT = (
    "Run with --overwrite to make it anew, or choose another output folder. Until then it stays as it is. "
    "docs/upgrading.md says what is affected."
)


def stored_axes(axes: Axes, previous: StoredAxes) -> StoredAxes:
    """What to remember of a project's axes. A run without pairs keeps the order of those that are stored."""
    pairs = axes.pairs.pair.values.tolist() or previous.pairs
    return StoredAxes(axes.stations.station.values.tolist(), pairs, axes.first_day, axes.live)


def refuse_losses(plan: Sequence[Planned], ledgers: Ledgers, previous: StoredAxes) -> None:
    """Stop before a run that would replace costly results or drop station-days.

    Every refusal advises --overwrite, so it first counts the station-days that could not be made again.
    """
    lost = _lost_station_days(plan, ledgers, previous)
    for planned in plan:
        if refusal := _from_later_release(planned, ledgers) or _costly_loss(planned, ledgers, previous):
            cause, advice = refusal
            warning = f"{ledgers.output} also holds {lost} --overwrite would drop them for good.\n" if lost else ""
            raise UsageError(f"{ledgers.output / planned.step.store} {cause}.\n{warning}{advice}")
    if lost:
        raise UsageError(f"{ledgers.output} holds {lost} They could not be made again.\n{UNDO}")


def _from_later_release(planned: Planned, ledgers: Ledgers) -> tuple[str, str] | None:
    """The cause and the advice, if a run would undo a correction."""
    ledger = ledgers[planned.step.name]
    revision = ledger.header.get("revisions", {}).get(planned.step.name, 1)
    if revision <= planned.step.revision or not (ledgers.output / planned.step.store).exists():
        return None
    return f"was made by release {ledger.header['release']}, with a correction that this one lacks", UPGRADE


def _costly_loss(planned: Planned, ledgers: Ledgers, previous: StoredAxes) -> tuple[str, str] | None:
    """The cause and the advice, if a run would delete the arrays of a costly step."""
    store, ledger = ledgers.output / planned.step.store, ledgers[planned.step.name]
    if not planned.step.costly or not any((store / name / "c").exists() for name in planned.layout.arrays):
        return None
    if not ledger.path.exists() or (ledger.fingerprints and not ledger.header):
        return f"has lost its ledger, {ledger.path}, so what it holds is unknown", UNDO
    if not ledger.has_results:
        return None
    if changes := changed_settings(planned, ledger.header):
        return f"was made with other settings: {'; '.join(cause.detail for cause in changes)}", UNDO
    if changes := corrections(planned, ledger.header):
        return f"was made before a correction ({'; '.join(cause.detail for cause in changes)})", CORRECT
    if planned.layout.continues(ledger.header):
        return None
    if gone := sorted(set(previous.pairs) - set(planned.axes.pairs.pair.values.tolist())):
        return f"holds {len(gone)} pairs that the project no longer has, such as {gone[0]}", UNDO
    if planned.layout.first_day < ledger.header["first_day"]:
        return None  # intervals of several days count from the first day, and more data needs no flag
    return "holds other intervals", UNDO


def _lost_station_days(plan: Sequence[Planned], ledgers: Ledgers, previous: StoredAxes) -> str:
    """A sentence on the stored station-days that the project no longer has, or nothing."""
    stored = any(has_stored_results(planned, ledgers) for planned in plan)
    lost = previous.lost_in(stored_axes(plan[0].axes, previous)) if stored else {}
    if not lost:
        return ""
    count = sum(map(len, lost.values()))
    station, days = next(iter(lost.items()))
    return (
        f"{count} station-days that the project no longer has, such as {station} on {days_text(days[:1])}: "
        "files are gone, or [data] is narrower."
    )
