"""What of a plan is already stored, and making the stores ready for the rest."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ambient_dask.engine.blocks import settings_by_stage
from ambient_dask.engine.cells import cell_fingerprints, coordinates_by_row
from ambient_dask.engine.fingerprints import Fingerprints
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.store.files import sweep_partial
from ambient_dask.engine.store.ledger import OPEN, Ledger, Ledgers
from ambient_dask.engine.store.metadata import check_format, remove_arrays, set_complete, write_metadata
from ambient_dask.version import __version__


def made_alike(planned: Planned, ledger: Ledger) -> bool:
    """Whether a step's stored arrays were made with the settings and the revisions that it has now."""
    header = ledger.header
    return header.get("settings") == planned.settings and header.get("revisions", {}) == planned.revisions


def has_stored_results(planned: Planned, ledgers: Ledgers) -> bool:
    """Whether a block of the step is done, in a store that the user has not deleted."""
    return ledgers[planned.step.name].has_results and (ledgers.output / planned.step.store).exists()


def keeps(planned: Planned, ledgers: Ledgers) -> bool:
    """Whether a step's stored arrays can stay: they were made alike, and fit its layout."""
    ledger = ledgers[planned.step.name]
    check_format(ledgers.output / planned.step.store, known=bool(ledger.header))
    return made_alike(planned, ledger) and planned.layout.continues(ledger.header)


def to_do(planned: Planned, ledgers: Ledgers) -> NDArray[np.bool_]:
    """The blocks that a run will have to make, as far as is known without a look at each file."""
    if keeps(planned, ledgers) and (ledgers.output / planned.step.store).exists():
        return stale(planned, ledgers)
    return planned.blocks != 0


def stored_fingerprints(planned: Planned, ledgers: Ledgers) -> Fingerprints:
    """The fingerprint with which each block was stored, shape (row, column)."""
    fingerprints = np.zeros(planned.blocks.shape, np.uint64)
    for block, fingerprint in ledgers[planned.step.name].fingerprints.items():
        if place := planned.layout.place(block):
            fingerprints[place] = fingerprint
    return fingerprints


def stale(planned: Planned, ledgers: Ledgers) -> NDArray[np.bool_]:
    """The blocks that are missing or out of date, shape (row, column)."""
    return (planned.blocks != 0) & (planned.blocks != stored_fingerprints(planned, ledgers))


def ready(planned: Planned, ledgers: Ledgers) -> NDArray[np.bool_]:
    """The blocks whose inputs are all stored and up to date, shape (row, column)."""
    missing = [stale(source, ledgers) for source in planned.inputs]
    if not any(blocks.any() for blocks in missing):
        return np.ones(planned.blocks.shape, bool)
    # A block is ready if its fingerprint comes out the same without the missing cells.
    stored_cells = []
    for source, blocks in zip(planned.inputs, missing, strict=True):
        cells = np.repeat(blocks, source.layout.row_block, axis=0) if source.step.rows == "station" else blocks
        stored_cells.append(source.cells * ~cells[: len(source.cells)])
    return planned.by_block(cell_fingerprints(planned, stored_cells)) == planned.blocks


def provenance(planned: Planned) -> dict[str, Any]:
    """What a ledger's header keeps of a step's lineage, from which a later run tells what has changed."""
    return {
        "release": __version__,
        "settings": planned.settings,
        "revisions": planned.revisions,
        "inputs": {earlier.step.name: files_digest(earlier) for earlier in planned.lineage if earlier.step.files},
        "coordinates": {
            earlier.step.name: coordinates_digest(earlier) for earlier in planned.lineage if earlier.step.coordinates
        },
    }


def files_digest(planned: Planned) -> int:
    """One fingerprint of all the files that a step reads."""
    assert planned.step.files
    return int(planned.step.files.fingerprints.sum())


def coordinates_digest(planned: Planned, stored: dict[str, list[int]] | None = None) -> dict[str, list[int]]:
    """By kind of row: their number, and one fingerprint of their coordinates. With `stored`, only of as many rows."""
    digests = {}
    for kind, by_row in coordinates_by_row(planned).items():
        rows = by_row[: stored[kind][0]] if stored and kind in stored else by_row
        digests[kind] = [len(rows), int(np.cumsum(rows).sum())]  # the running sum makes the order count
    return digests


def prepare_store(steps: Sequence[Planned], ledgers: Ledgers) -> None:
    """Make one store ready for the blocks of its steps. Arrays that were made otherwise go: none are ever mixed."""
    store = ledgers.output / steps[0].step.store
    for planned in steps:
        if not keeps(planned, ledgers):
            ledgers[planned.step.name].clear()
            remove_arrays(store, list(planned.layout.arrays))
    complete = not any(to_do(planned, ledgers).any() for planned in steps)
    layouts = [planned.layout for planned in steps]
    first_days = [ledgers[planned.step.name].header.get("first_day", planned.layout.first_day) for planned in steps]
    checksums = write_metadata(store, layouts, first_days, _attributes(steps) | {"complete": complete})
    for planned in steps:
        ledger = ledgers[planned.step.name]
        ledger.set_header(
            planned.layout.header() | provenance(planned) | {"store": planned.step.store, "metadata": checksums}
        )
        _reconcile(planned, ledger, store)
        ledger.compact()
        if stale(planned, ledgers).any():
            set_complete(store, False)


def _attributes(steps: Sequence[Planned]) -> dict[str, Any]:
    """Of a store: those that its steps give. If they lack their stage's `settings`, those of the fingerprints."""
    attributes = {key: value for planned in steps for key, value in planned.layout.template.attrs.items()}
    given = settings_by_stage(attributes)
    if steps[0].step.stage not in given:
        tables: dict[str, dict[str, Any]] = {}
        for planned in steps:
            for earlier in planned.lineage:
                tables.setdefault(earlier.step.stage, {}).update(earlier.step.settings)
        attributes["settings"] = json.dumps(tables | given)
    return attributes


def _reconcile(planned: Planned, ledger: Ledger, store: Path) -> None:
    """Delete the blocks that have no inputs any more, and reopen those whose files are gone or cut short."""
    layout = planned.layout
    to_delete, to_reopen = {}, []
    for entry in ledger.entries():
        block = tuple(entry["block"])
        files = {name: store / layout.file(name, *layout.position(block)) for name in layout.arrays}
        place = layout.place(block)
        if not place or not planned.blocks[place]:
            to_delete[block] = files
        elif entry.get("mark", OPEN) == OPEN:
            for path in files.values():
                sweep_partial(path)
        elif any(_size(path) != entry["files"][name][0] for name, path in files.items()):
            to_reopen.append(block)
    # Opened first, so that a block is not called done after its files have gone.
    ledger.append({"block": block} for block in [*to_reopen, *to_delete])
    for files in to_delete.values():
        for path in files.values():
            path.unlink(missing_ok=True)
    ledger.append({"block": block, "gone": True} for block in to_delete)


def _size(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return None
