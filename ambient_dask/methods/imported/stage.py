"""SAC files -> correlations: the start of a project whose correlations were made elsewhere."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.archive.correlations.collection import Collection, Source
from ambient_dask.archive.correlations.file import read_correlation
from ambient_dask.archive.correlations.locate import locate
from ambient_dask.archive.correlations.scan import scan_correlations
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
from ambient_dask.units import DAY


def read_correlations(
    paths: Paths,
    inventory: Paths = (),
    *,
    reverse_lag: bool = False,
    stations: str | Sequence[str] = "*",
    start: date | str | None = None,
    end: date | str | None = None,
) -> xr.Dataset:
    """SAC correlations that were made elsewhere, daily or stacked. The headers are read now, and the samples lazily.

    The event of each header is the virtual source. Stations without names are named after their coordinates.

    Parameters
    ----------
    paths
        Folders, files or globs.
    inventory
        StationXML, dataless SEED or a station list, for the coordinates that the headers lack.
    reverse_lag
        For files in which a wave that leaves the event arrives at negative lag.
    stations
        Patterns, such as ``"TA.*"``, that both stations of a pair must match.
    start, end
        The first and the last day.

    Returns
    -------
    `ccf` (pair, component, time, lag) and `windows` (pair, component, time), with the signs of `correlate`. The
    attribute `skipped` lists the files that were left out.
    """
    selection = {"reverse_lag": reverse_lag, "stations": stations, "start": start, "end": end}
    data = DataSettings.parse({"correlations": paths, "inventory": inventory, **selection}, "data")
    scan = scan_correlations(data)
    index = Index()
    try:
        collection = Collection(scan, data)
        locate(collection, data, index)
        for path, reason in (scan.unreadable | index.unreadable).items():
            raise AmbientDaskError(f"{path} cannot be read: {reason}.\nMend that, or leave it out of the paths.")
    finally:
        index.close()
    result = _correlations(
        collection,
        data,
        Part(imported_tables(collection)[1], day_span(collection), BlockSize(_pair_block(collection), 1)),
    )
    return result.assign_attrs(skipped=[": ".join(filter(None, entry)) for entry in collection.skipped])


def day_span(collection: Collection) -> range:
    """From the first day with a file to the last, in days since 1970."""
    days = {day for own in collection.sources.values() for day in own}
    return range(min(days), max(days) + 1)


def project_axes(collection: Collection, stations: xr.Dataset, pairs: xr.Dataset) -> Axes:
    """The axes of a project with its stations and pairs in this order."""
    days, row = day_span(collection), {name: i for i, name in enumerate(stations.station.values)}
    live = np.zeros((len(row), len(days)), bool)
    for (a, b), own in collection.sources.items():
        columns = [day - days.start for day in own]
        live[row[a], columns] = live[row[b], columns] = True
    return Axes(stations, pairs, days.start, live, len(row), _pair_block(collection))


def steps(_: None, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. It scans the files, and gives the project its stations, pairs and days."""
    data, index = pipeline.data, pipeline.archive.index
    # What a scan finds is noted in the output folder, once that exists.
    notes = pipeline.output / STATE / "correlation-files.json"
    found = scan_correlations(
        data, pipeline.output, notes.read_bytes() if notes.exists() else b"", pipeline.archive.mapper
    )
    if notes.parent.exists():
        update_file(notes, found.notes())
    collection = Collection(found, data)
    locate(collection, data, index)
    stations, pairs = imported_tables(collection)
    stations = stations.isel(station=stored_first(stations.station.values, pipeline.stored.stations))
    pairs = pairs.isel(pair=stored_first(pairs.pair.values, pipeline.stored.pairs))
    pipeline.axes = axes = project_axes(collection, stations, pairs)
    pipeline.skipped += collection.skipped
    pipeline.unreadable |= found.unreadable | index.unreadable
    old_fingerprints = partial(_fingerprints_in_0_1_0, collection, axes)
    files = Files("the files of correlations", _fingerprints(collection, axes), old_fingerprints)
    return [
        Step(
            "correlations",
            "data",
            "correlations.zarr",
            lambda part: _correlations(collection, data, part),
            _settings(data),
            rows="pair",
            days=1,
            files=files,
            counts=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
            costly=True,
        )
    ]


def _fingerprints(collection: Collection, axes: Axes, lengths: Sequence[str] | None = None) -> Fingerprints:
    """Of the files of each pair on each day, and of each path's length if `lengths` are given."""
    fingerprints = np.zeros((axes.pairs.sizes["pair"], axes.n_days), np.uint64)
    for row, ends in enumerate(_ends(axes.pairs)):
        length = [lengths[row]] if lengths else []
        for day, sources in collection.sources[ends].items():
            files = sorted((*place, source.entry.digest, source.reverse) for place, source in sources.items())
            fingerprints[row, day - axes.first_day] = fingerprint_of([ends, *length, collection.windows_per_day, files])
    return fingerprints


def _fingerprints_in_0_1_0(collection: Collection, axes: Axes, pairs: xr.Dataset) -> Fingerprints:
    return _fingerprints(collection, axes, [f"{metres:.0f}" for metres in 1000 * pairs.distance.values])


def _settings(data: DataSettings) -> dict[str, Any]:
    return {"imported": True, "reverse_lag": data.reverse_lag}


def _ends(pairs: xr.Dataset) -> list[tuple[str, str]]:
    return list(zip(pairs.station_a.values.tolist(), pairs.station_b.values.tolist(), strict=True))


def _pair_block(collection: Collection) -> int:
    each = 4 * len(collection.components) * (DAY // collection.interval) * (2 * collection.reach + 1)
    return pairs_in_block(each)


def _correlations(collection: Collection, data: DataSettings, part: Part) -> xr.Dataset:
    per_day, reach, ends = DAY // collection.interval, collection.reach, _ends(part.rows)
    starts = np.arange(per_day) * np.timedelta64(collection.interval, "s")
    coords = xr.Dataset(
        coords={
            **part.rows.coords,
            "component": np.array(collection.components, object),
            "time": (day_axis(part.days)[:, None] + starts).ravel(),
            "lag": ("lag", np.arange(-reach, reach + 1) / collection.rate, {"units": "s"}),
        }
    )
    chunks = {"pair": even_chunks(len(ends), part.block.rows), "time": (per_day,) * len(part.days)}
    jobs = {
        (row, column): _Files([collection.sources[pair].get(day, {}) for pair in ends[rows]], collection.components)
        for row, rows in enumerate(slices(chunks["pair"]))
        for column, day in enumerate(part.days)
    }
    token = tokenize(list(jobs.values()), per_day, reach)
    keys = {index: (f"import-{token}", *index) for index in jobs}
    graph = {key: Task(key, jobs[index].read, per_day, reach) for index, key in keys.items()}
    outputs = CORRELATIONS
    layers = HighLevelGraph.from_collections(f"import-{token}", graph)
    facts = {"sampling_rate": collection.rate, "interval": collection.interval}
    attrs = history(None, "data", _settings(data)) | facts | {"windows_per_day": collection.windows_per_day}
    return coords.assign(unpack("import", token, layers, keys, chunks, coords.sizes, outputs)).assign_attrs(attrs)


class _Files:
    """The files of one block. Inside an object, dask does not search them for its keys."""

    def __init__(self, rows: Sequence[Mapping[tuple[str, int], Source]], components: Sequence[str]) -> None:
        self.shape = len(rows), len(components)
        # As plain tuples, which go to a worker many times as fast as named ones.
        self.files = [
            ((row, components.index(component), slot), path, entry.digest, entry.zero, entry.windows, reverse, sign)
            for row, sources in enumerate(rows)
            for (component, slot), (path, entry, reverse, sign) in sources.items()
        ]

    def __dask_tokenize__(self) -> int:
        return int(fingerprint_of([self.shape, self.files]))

    def read(self, per_day: int, reach: int) -> tuple[NDArray, NDArray]:
        """`ccf` and `windows`."""
        windows = np.zeros((*self.shape, per_day), np.int32)
        ccf = np.full((*windows.shape, 2 * reach + 1), np.nan, np.float32)
        for place, path, digest, zero, count, reverse, sign in self.files:
            samples = sign * read_correlation(path, digest, zero, reach)
            ccf[place], windows[place] = samples[::-1] if reverse else samples, count
        return ccf, windows
