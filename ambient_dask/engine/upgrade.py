"""The ledgers of release 0.1.0, translated to today's fingerprints. No stored result is touched.

That release took the azimuths of a path into the fingerprint of every correlation, rotated or not, and the distance
into that of an imported one. It took no coordinate into any other. So its fingerprints are worked out once more, with
the coordinates that its stores hold, and each block that matches gets today's fingerprint.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ambient_dask.engine.cells import sum_of_files, sum_of_inputs
from ambient_dask.engine.fingerprints import Fingerprints, fingerprint_of, scramble
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import keeps
from ambient_dask.engine.store.ledger import Entry, Ledgers

OLD_RELEASE = "0.1.0"
AZIMUTHS = ("azimuth", "back_azimuth")
UNTRACED_COORDINATES = "release 0.1.0 did not note which coordinates it used"


def is_of_0_1_0(header: Mapping[str, Any]) -> bool:
    """Whether a ledger still has the fingerprints of that release. Every later one names itself."""
    return bool(header) and "release" not in header


def uses_untraced_coordinates(planned: Planned) -> bool:
    """Whether a step rests on coordinates that 0.1.0 could have missed a change of."""
    return any(
        earlier.step.coordinates and not (_pairs_up_stations(earlier) and set(earlier.step.coordinates) <= {*AZIMUTHS})
        for earlier in planned.lineage
    )


def upgrade_ledgers(plan: Sequence[Planned], ledgers: Ledgers, write: bool) -> None:
    """Translate the ledgers of the steps whose results can stay: on the disk, or else only in memory.

    This must come before any store gets new metadata, in which the old coordinates are lost.
    """
    old_cells: dict[str, Fingerprints] = {}
    for planned in plan:
        ledger = ledgers[planned.step.name]
        if not is_of_0_1_0(ledger.header) or uses_untraced_coordinates(planned) or not keeps(planned, ledgers):
            continue
        for earlier in planned.lineage:
            if earlier.step.name not in old_cells:
                old_cells[earlier.step.name] = _old_cells(earlier, old_cells, ledgers.output)
        translate = partial(_translated, planned, planned.by_block(old_cells[planned.step.name]))
        ledger.translate(ledger.header | {"release": OLD_RELEASE}, translate, write)


def _translated(planned: Planned, old_blocks: Fingerprints, entry: Entry) -> Entry:
    entry = {"release": OLD_RELEASE} | entry
    place = planned.layout.place(entry["block"])
    if place and entry.get("mark") and entry["mark"] == int(old_blocks[place]):
        entry["mark"] = int(planned.blocks[place])
    return entry


def _old_cells(planned: Planned, old_cells: Mapping[str, Fingerprints], output: Path) -> Fingerprints:
    """The fingerprints that release 0.1.0 gave a step's cells, if only the coordinates have changed since."""
    step = planned.step
    if step.files and step.files.fingerprints_in_0_1_0:
        total = sum_of_files(planned, step.files.fingerprints_in_0_1_0(_stored_pairs(planned, output)))
    elif step.files:
        total = sum_of_files(planned, step.files.fingerprints)
    else:
        salts = None
        if _pairs_up_stations(planned):
            # A block that was rotated stays only if it was rotated by the azimuths of today.
            salts = _path_salts(planned.axes.pairs if step.coordinates else _stored_pairs(planned, output))
        total = sum_of_inputs(planned, [old_cells[need.step] for need in step.needs], salts)
    return scramble(total, fingerprint_of([step.name, planned.settings]))


def _pairs_up_stations(planned: Planned) -> bool:
    return planned.step.rows == "pair" and any(source.step.rows == "station" for source in planned.inputs)


def _path_salts(pairs: xr.Dataset) -> Fingerprints:
    degrees = np.nan_to_num([pairs[name].values for name in AZIMUTHS], nan=-1)
    azimuth, back_azimuth = np.rint((degrees + 2) * 1e4).astype(np.uint64)
    return scramble(scramble(azimuth, fingerprint_of("path")), back_azimuth)


def _stored_pairs(planned: Planned, output: Path) -> xr.Dataset:
    """The project's pairs, with the geometry that a step's store holds. New pairs lie at the end, and keep theirs."""
    pairs = planned.axes.pairs.copy(deep=True)
    try:
        stored = xr.open_zarr(output / planned.step.store, chunks=None, consolidated=False, decode_times=False)
        for name in (*AZIMUTHS, "distance"):
            values = stored[name].values[: pairs.sizes["pair"]]
            pairs[name].values[: len(values)] = values
    except (FileNotFoundError, ValueError, KeyError, RuntimeError):
        # Lost or damaged. Today's are the best guess, and a wrong guess only has blocks made anew.
        return planned.axes.pairs
    return pairs
