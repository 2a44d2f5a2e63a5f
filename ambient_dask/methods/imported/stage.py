"""SAC files -> correlations: the start of a project whose correlations were made elsewhere."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.archive.correlations.collection import Collection, DayFiles
from ambient_dask.archive.correlations.file import read_correlation
from ambient_dask.archive.correlations.locate import locate
from ambient_dask.archive.correlations.scan import Scan, scan_correlations
from ambient_dask.archive.index import Index
from ambient_dask.archive.settings import DataSettings, Paths
from ambient_dask.common.correlations import CORRELATIONS, pairs_in_block
from ambient_dask.common.imported import imported_tables
from ambient_dask.common.pipeline import Pipeline, stored_first
from ambient_dask.engine.blocks import even_chunks, history, slices, unpack
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.fingerprints import Fingerprints, fingerprint_of
from ambient_dask.engine.step import KEPT, Axes, BlockSize, Files, Part, Step
from ambient_dask.engine.store import STATE
from ambient_dask.engine.store.files import update_file
from ambient_dask.errors import AmbientDaskError


def read_correlations(
    paths: Paths,
    inventory: Paths = (),
    *,
    reverse_lag: bool = False,
    stations: str | Sequence[str] = "*",
    start: date | str | None = None,
    end: date | str | None = None,
) -> xr.Dataset:
    """Read SAC correlations that were made elsewhere, daily or stacked. Headers are read at once, and samples lazily.

    The event of each header is the virtual source. Stations without names are named after their coordinates.

    Parameters
    ----------
    paths
        Folders, files or globs. The files may be compressed.
    inventory
        StationXML, dataless SEED or a station list, for the coordinates that the headers lack. By default, none.
    reverse_lag
        True for files in which a wave that leaves the event arrives at negative lag.
    stations
        Patterns, such as ``"TA.*"``, that both stations of a pair must match. By default, all stations.
    start, end
        The first and the last day, in UTC, as dates or as ``"2005-04-01"``. None sets no limit.

    Returns
    -------
    xarray.Dataset
        `ccf` (pair, component, time, lag), in the units of the files, and `windows` (pair, component, time). The lag
        is in seconds, and the signs are those of `correlate`: a wave from A to B arrives at positive lag. The
        attribute `skipped` lists the files that were left out, with the reasons.

    Examples
    --------
    The direct Rayleigh wave of these files travels at 3 km/s:

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> correlations = ad.read_correlations(examples.sac_folder(), end="2024-01-03")
    >>> dict(correlations.ccf.sizes)
    {'pair': 6, 'component': 1, 'time': 3, 'lag': 401}
    >>> trace = correlations.ccf.sel(pair="XX.ALP-XX.BAY", component="ZZ").mean("time")
    >>> arrival = abs(trace.sel(lag=slice(0, None))).idxmax("lag")
    >>> round(float(trace.distance / arrival))
    3
    """
    keys = {
        "correlations": paths,
        "inventory": inventory,
        "reverse_lag": reverse_lag,
        "stations": stations,
        "start": start,
        "end": end,
    }
    data = DataSettings.parse(keys, "data")
    scan = scan_correlations(data)
    index = Index()
    try:
        collection = Collection(scan, data)
        locate(collection, data, index)
        unreadable = scan.unreadable | index.unreadable
    finally:
        index.close()
    if unreadable:
        path, reason = next(iter(unreadable.items()))
        raise AmbientDaskError(f"{path} cannot be read: {reason}.\nMend that, or leave it out of the paths.")

    _, pairs = imported_tables(collection)
    block = BlockSize(rows=_pair_block(collection), days=1)
    correlations = _correlations(collection, data, Part(rows=pairs, days=_day_span(collection), block=block))
    skipped = [f"{entry.what}: {entry.reason}" for entry in collection.skipped]
    return correlations.assign_attrs(skipped=skipped)


def steps(_: None, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. It scans the files, and gives the project its stations, pairs and days."""
    data = pipeline.data
    index = pipeline.archive.index
    scan = _scan_with_notes(pipeline)
    collection = Collection(scan, data)
    locate(collection, data, index)

    # New stations and pairs go after the stored ones, so that stored blocks stay where they are.
    stations, pairs = imported_tables(collection)
    stations = stations.isel(station=stored_first(stations.station.values, pipeline.stored.stations))
    pairs = pairs.isel(pair=stored_first(pairs.pair.values, pipeline.stored.pairs))
    axes = _project_axes(collection, stations, pairs)
    pipeline.axes = axes
    pipeline.skipped += collection.skipped
    pipeline.unreadable |= scan.unreadable | index.unreadable

    files = Files(
        what="the files of correlations",
        fingerprints=_fingerprints(collection, axes),
        fingerprints_in_0_1_0=partial(_fingerprints_in_0_1_0, collection, axes),
    )
    return [
        Step(
            name="correlations",
            stage="data",
            store="correlations.zarr",
            build=lambda part: _correlations(collection, data, part),
            settings=_settings(data),
            rows="pair",
            days=1,
            files=files,
            counts=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
            costly=True,
        )
    ]


def _scan_with_notes(pipeline: Pipeline) -> Scan:
    """Scan the files that have changed. What is found is noted in the output folder, once that exists."""
    path = pipeline.output / STATE / "correlation-files.json"
    notes = path.read_bytes() if path.exists() else b""
    scan = scan_correlations(pipeline.data, exclude=pipeline.output, notes=notes, mapper=pipeline.archive.mapper)
    if path.parent.exists():
        update_file(path, scan.notes())
    return scan


def _day_span(collection: Collection) -> range:
    """From the first day with a file to the last, in days since 1970."""
    days = {day for files_by_day in collection.files.values() for day in files_by_day}
    return range(min(days), max(days) + 1)


def _project_axes(collection: Collection, stations: xr.Dataset, pairs: xr.Dataset) -> Axes:
    """The axes of a project with its stations and pairs in this order."""
    days = _day_span(collection)
    rows = {name: row for row, name in enumerate(stations.station.values)}
    # A station has data on the days on which any of its pairs has a file.
    live = np.zeros((len(rows), len(days)), bool)
    for pair, files_by_day in collection.files.items():
        columns = [day - days.start for day in files_by_day]
        for station in pair:
            live[rows[station], columns] = True
    return Axes(
        stations=stations,
        pairs=pairs,
        first_day=days.start,
        live=live,
        station_block=len(rows),
        pair_block=_pair_block(collection),
    )


def _fingerprints(collection: Collection, axes: Axes, lengths: Sequence[str] | None = None) -> Fingerprints:
    """Of the files of each pair on each day, and of each path's length if `lengths` are given. Shape (pair, day).

    A file enters by its content and not by its name, so one that is only moved changes nothing.
    """
    fingerprints = np.zeros((axes.pairs.sizes["pair"], axes.n_days), np.uint64)
    for row, pair in enumerate(_station_names(axes.pairs)):
        length = [lengths[row]] if lengths else []
        for day, day_files in collection.files[pair].items():
            contents = sorted(
                (component, interval, file.entry.digest, file.reverse)
                for (component, interval), file in day_files.items()
            )
            inputs = [pair, *length, collection.windows_per_day, contents]
            fingerprints[row, day - axes.first_day] = fingerprint_of(inputs)
    return fingerprints


def _fingerprints_in_0_1_0(collection: Collection, axes: Axes, pairs: xr.Dataset) -> Fingerprints:
    """That release's fingerprints hold the length of each path, in whole metres."""
    lengths = [f"{metres:.0f}" for metres in 1000 * pairs.distance.values]
    return _fingerprints(collection, axes, lengths)


def _settings(data: DataSettings) -> dict[str, Any]:
    """The keys of [data] that bear on the values. The others only select."""
    return {"imported": True, "reverse_lag": data.reverse_lag}


def _station_names(pairs: xr.Dataset) -> list[tuple[str, str]]:
    """The names of A and B in each pair."""
    return list(zip(pairs.station_a.values.tolist(), pairs.station_b.values.tolist(), strict=True))


def _pair_block(collection: Collection) -> int:
    """The number of pairs in a block of one day."""
    n_lags = 2 * collection.reach + 1
    values_per_pair = len(collection.components) * collection.intervals_per_day * n_lags
    return pairs_in_block(values_per_pair * np.dtype(np.float32).itemsize)


def _correlations(collection: Collection, data: DataSettings, part: Part) -> xr.Dataset:
    """The lazy correlations of some pairs and days. One task reads the files of one block of pairs on one day."""
    per_day = collection.intervals_per_day
    reach = collection.reach
    pairs = _station_names(part.rows)
    chunks = {"pair": even_chunks(len(pairs), part.block.rows), "time": (per_day,) * len(part.days)}
    blocks = {}
    for row, block_rows in enumerate(slices(chunks["pair"])):
        for column, day in enumerate(part.days):
            files_of_pairs = [collection.files[pair].get(day, {}) for pair in pairs[block_rows]]
            blocks[row, column] = _BlockFiles(files_of_pairs, collection.components)

    token = tokenize(list(blocks.values()), per_day, reach)
    layer = f"import-{token}"
    keys = {index: (layer, *index) for index in blocks}
    tasks = {key: Task(key, blocks[index].read, per_day, reach) for index, key in keys.items()}
    graph = HighLevelGraph.from_collections(layer, tasks)

    coords = _coordinates(collection, part)
    variables = unpack("import", token, graph, keys, chunks, coords.sizes, CORRELATIONS)
    attrs = history(None, "data", _settings(data)) | {
        "sampling_rate": collection.rate,
        "interval": collection.interval,
        "windows_per_day": collection.windows_per_day,
    }
    return coords.assign(variables).assign_attrs(attrs)


def _coordinates(collection: Collection, part: Part) -> xr.Dataset:
    """Along pair, component, time and lag."""
    times_of_day = np.arange(collection.intervals_per_day) * np.timedelta64(collection.interval, "s")
    times = day_axis(part.days)[:, None] + times_of_day  # (day, interval)
    lags = np.arange(-collection.reach, collection.reach + 1) / collection.rate
    return xr.Dataset(
        coords={
            **part.rows.coords,
            "component": np.array(collection.components, object),
            "time": times.ravel(),
            "lag": ("lag", lags, {"units": "s"}),
        }
    )


class _BlockFiles:
    """The files of one block. Dask searches a list for its keys, but not an object like this."""

    def __init__(self, files_of_pairs: Sequence[DayFiles], components: Sequence[str]) -> None:
        self.shape = (len(files_of_pairs), len(components))
        # As plain tuples, which go to a worker many times as fast as named ones. `read` unpacks them.
        self.files = []
        for row, day_files in enumerate(files_of_pairs):
            for (component, interval), file in day_files.items():
                cell = (row, components.index(component), interval)
                entry = file.entry
                self.files.append((cell, file.path, entry.digest, entry.zero, entry.windows, file.reverse, file.sign))

    def __dask_tokenize__(self) -> int:
        return int(fingerprint_of([self.shape, self.files]))

    def read(self, per_day: int, reach: int) -> tuple[NDArray, NDArray]:
        """`ccf` (pair, component, interval, lag) and its `windows`. Where there is no file, they are NaN and zero."""
        windows = np.zeros((*self.shape, per_day), np.int32)
        ccf = np.full((*windows.shape, 2 * reach + 1), np.nan, np.float32)
        for cell, path, digest, zero, n_windows, reverse, sign in self.files:
            samples = sign * read_correlation(path, digest, zero, reach)
            ccf[cell] = samples[::-1] if reverse else samples
            windows[cell] = n_windows
        return ccf, windows
