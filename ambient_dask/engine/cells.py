"""The fingerprint of each cell of a step: of what the cell is made from, and of no more.

Stored results are trusted by these numbers. A change to any of them needs a translation in `upgrade.py`.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ambient_dask.engine.fingerprints import Fingerprints, fingerprint_of, scramble
from ambient_dask.engine.planned import Planned, add_rows
from ambient_dask.engine.step import Need, station_indices

# Coordinates are rounded, so that the last bits of a geodesic, which differ between machines, do not count.
ANGLE_STEP = 1e-4  # degrees of azimuth
OTHER_STEP = 1e-7  # of any other unit: a centimetre of latitude, or a tenth of a millimetre of distance


def cell_fingerprints(planned: Planned, inputs: Sequence[Fingerprints]) -> Fingerprints:
    """The fingerprints of a step's cells, given those of the cells of each of its inputs."""
    step = planned.step
    total = sum_of_files(planned, step.files.fingerprints) if step.files else sum_of_inputs(planned, inputs)
    if step.coordinates:
        total = total + (total != 0) * _sum_of_coordinates(planned)
    revision = [step.revision] if step.revision > 1 else []
    return scramble(total, fingerprint_of([step.name, planned.settings, *revision]))


def sum_of_files(planned: Planned, by_day: Fingerprints) -> Fingerprints:
    """For each cell, the sum of the fingerprints of its rows and days."""
    starts = np.maximum(planned.column_days()[0] - planned.axes.first_day, 0)
    by_column = np.add.reduceat(by_day, starts, axis=1)
    return add_rows(by_column, planned.layout.row_block) if planned.step.rows == "pair" else by_column


def sum_of_inputs(
    planned: Planned, inputs: Sequence[Fingerprints], pair_salts: Fingerprints | None = None
) -> Fingerprints:
    """For each cell, the sum of the fingerprints of the cells that it reads. Zero where the first input has none.

    `pair_salts` go into each pair that is made from two stations.
    """
    gathered = [
        _gather(planned, need, source, cells, pair_salts)
        for (need, source), cells in zip(planned.sources, inputs, strict=True)
    ]
    total = np.zeros(planned.cells.shape, np.uint64)
    for position, cells in enumerate(gathered):
        total += scramble(cells, fingerprint_of(position))
    return total * (gathered[0] != 0)


def coordinates_by_row(planned: Planned) -> dict[str, Fingerprints]:
    """By "station" and "pair": a fingerprint of the declared coordinates of each row that the step reads."""
    by_kind: dict[str, Fingerprints] = {}
    for name in planned.step.coordinates:
        kind = "station" if name in planned.axes.stations.coords else "pair"
        so_far = by_kind.get(kind, np.uint64(1))
        by_kind[kind] = scramble(_rounded(planned.axes.rows(kind)[name]), so_far + fingerprint_of(name))
    chosen = [need.stations for need in planned.step.needs if need.stations is not None]
    if chosen and "station" in by_kind:
        by_kind["station"] = by_kind["station"][planned.axes.stations.station.isin(np.concatenate(chosen)).values]
    return by_kind


def _rounded(coordinate: xr.DataArray) -> Fingerprints:
    """Each value as an odd whole number. NaN gets one that no value has."""
    step = ANGLE_STEP if coordinate.attrs.get("units") == "degrees" else OTHER_STEP
    whole = np.rint(np.nan_to_num(coordinate.values / step, nan=2.0**61)).astype(np.int64)
    return (2 * whole + 1).view(np.uint64)


def _sum_of_coordinates(planned: Planned) -> Fingerprints:
    """For each cell, the sum of the fingerprints of the coordinates that it uses."""
    total = np.zeros(planned.cells.shape, np.uint64)
    for kind, by_row in coordinates_by_row(planned).items():
        if kind != planned.step.rows:
            total += scramble(by_row, np.arange(len(by_row), dtype=np.uint64)).sum()
        elif kind == "station":
            total += by_row[:, None]
        else:
            # A pair counts only where it has data, so a new or a moved station leaves the other days as they are.
            live = _live_stations(planned)
            places = np.arange(len(by_row), dtype=np.uint64)
            total += _sum_over_pairs(planned, scramble(by_row, places), live, live)
    return total


def _live_stations(planned: Planned) -> Fingerprints:
    """One where a station has data on a day that a column reads, and else zero. Shape (station, column)."""
    axes, needs = planned.axes, planned.step.needs
    start, stop = planned.column_days() - axes.first_day
    start = np.clip(start - max((need.before for need in needs), default=0), 0, axes.n_days)
    stop = np.clip(stop + max((need.after for need in needs), default=0), 0, axes.n_days)
    return (_sums_between(axes.live.astype(np.uint64), start, stop) > 0).astype(np.uint64)


def _gather(
    planned: Planned, need: Need, source: Planned, cells: Fingerprints, pair_salts: Fingerprints | None
) -> Fingerprints:
    """The sum of the fingerprints of one input's cells that each cell of the step reads."""
    cells = _sums_between(cells, *planned.input_columns(need, source))
    if source.step.rows == planned.step.rows:
        return cells
    if (source.step.rows, planned.step.rows) == ("station", "pair"):
        salts = np.ones(planned.layout.n_rows, np.uint64) if pair_salts is None else pair_salts
        as_a, as_b = scramble(cells, fingerprint_of("A")), scramble(cells, fingerprint_of("B"))
        return _sum_over_pairs(planned, salts, as_a, as_b)
    if need.stations is not None:
        cells = cells[planned.input_rows(need, source, [0])]
    return cells.sum(axis=0, keepdims=True)


def _sums_between(values: Fingerprints, start: np.ndarray, stop: np.ndarray) -> Fingerprints:
    """The sums along the second axis, from each start to its stop."""
    running = np.zeros((len(values), values.shape[1] + 1), np.uint64)
    np.cumsum(values, axis=1, out=running[:, 1:])
    return running[:, stop] - running[:, start]


def _sum_over_pairs(planned: Planned, salts: Fingerprints, as_a: Fingerprints, as_b: Fingerprints) -> Fingerprints:
    """For each block of pairs and each column, the sum of salt x A x B. A pair needs data at both of its stations.

    `salts` has the shape (pair,), and the other two (station, column).
    """
    a, b = station_indices(planned.axes.stations, planned.axes.pairs)
    row_block = planned.layout.row_block
    total = np.zeros((-(-len(a) // row_block), as_a.shape[1]), np.uint64)
    for row, start in enumerate(range(0, len(a), row_block)):
        pairs = slice(start, start + row_block)
        # In a rolling array a block of pairs lives for a small part of the years, and the rest is skipped.
        with_data = np.flatnonzero(as_a[np.unique(a[pairs])].any(axis=0) & as_b[np.unique(b[pairs])].any(axis=0))
        if len(with_data):
            span = slice(with_data[0], with_data[-1] + 1)
            total[row, span] = np.einsum("p,pc,pc->c", salts[pairs], as_a[a[pairs], span], as_b[b[pairs], span])
    return total
