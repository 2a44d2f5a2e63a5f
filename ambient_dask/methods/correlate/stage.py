"""Records -> correlations: Welch-averaged coherency of every pair (Seats et al., 2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.common.correlations import CORRELATION_DIMS, CORRELATIONS
from ambient_dask.common.pipeline import Pipeline, stored_first
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.engine.blocks import Output, even_chunks, history, map_blocks, rechunked, require, slices, unpack
from ambient_dask.engine.step import KEPT, Need, Step, station_indices
from ambient_dask.methods.correlate.correlator import Correlator
from ambient_dask.methods.correlate.cost import correlating_cost
from ambient_dask.methods.correlate.cross_spectra import Tile, correlate_tiles, make_tile, mixing
from ambient_dask.methods.correlate.pairs import choose_pairs
from ambient_dask.methods.correlate.settings import PAIR_KEYS, CorrelateSettings
from ambient_dask.methods.correlate.spectra import Verdict
from ambient_dask.signal.means import mean_of, weighted_sum
from ambient_dask.units import DAY

REASONS = [verdict.name.lower() for verdict in Verdict if verdict != Verdict.GOOD]
OUTPUTS = {
    **CORRELATIONS,
    "dropped": Output(
        (*CORRELATION_DIMS[:3], "reason"), np.int32, {"long_name": "dropped windows, on days that both record"}
    ),
}


def correlate(records: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Correlate every pair of stations, lazily.

    The correlation is conj(A) B, where A sorts before B: a wave that travels from A to B arrives at positive lag.

    Parameters
    ----------
    records
        As from `read_records`: `waveform` (station, component, time, sample), with one `time` per day and NaN
        in gaps. Distances and rotation need the coordinates `latitude` and `longitude`.
    **settings
        The keys of the table ``[correlate]``, such as `band`, `window`, `max_lag` and `components`.

    Returns
    -------
    `ccf` (pair, component, time, lag), NaN where an interval has no good window; `windows` (pair, component,
    time), the good ones; and `dropped` (pair, component, time, reason), the others.
    """
    waveform = require(records, "correlate", "waveform", RECORD_DIMS)
    letters = "".join(waveform.component.values.tolist())
    rate = waveform.sizes["sample"] / DAY
    correlator = Correlator(CorrelateSettings.parse(settings, "correlate").at_rate(rate), letters, rate)
    return correlate_pairs(
        records,
        choose_pairs(waveform.coords.to_dataset(), correlator.settings, correlator.tile),
        correlator,
        correlator.pair_block,
    )


def correlate_pairs(records: xr.Dataset, pairs: xr.Dataset, correlator: Correlator, pair_block: int) -> xr.Dataset:
    """The correlations of a table of pairs. Each day's blocks of pairs share the spectra of tiles of stations."""
    waveform = require(records, "correlate", "waveform", RECORD_DIMS)
    n_days, tile, piece = waveform.sizes["time"], correlator.tile, correlator.piece
    data = rechunked(waveform, {"station": even_chunks(waveform.sizes["station"], piece), "time": (1,) * n_days})
    ends = station_indices(waveform, pairs)
    headings = np.full(ends.shape, np.nan)
    if correlator.rotates:
        headings = np.array([pairs.azimuth.values, pairs.back_azimuth.values + 180])
    token = tokenize(data, ends, headings, correlator.settings.model_dump(), correlator.letters, pair_block)
    chunks = {"pair": even_chunks(ends.shape[1], pair_block), "time": (correlator.per_day,) * n_days}

    graph: dict[Any, Task] = {}
    keys = {}

    def spectra(kind: int, day: int) -> List:
        """The tasks that make the pieces of a tile."""
        number, one_station = divmod(kind, 2)
        pieces = range(number * tile // piece, min((number + 1) * tile // piece, data.numblocks[0]))
        needed = [(f"correlate-spectra-{token}", own, one_station, day) for own in pieces]
        for key in set(needed) - graph.keys():
            graph[key] = Task(key, _tile, TaskRef((data.name, key[1], 0, day, 0)), correlator, bool(one_station))
        return List(*map(TaskRef, needed))

    for row, rows in enumerate(slices(chunks["pair"])):
        tiles, local = np.divmod(ends[:, rows], tile)
        # A station has spectra of a second kind for the pair with itself.
        kinds, slots = np.unique(2 * tiles + (ends[0, rows] == ends[1, rows]), return_inverse=True)
        paths = (slots.reshape(2, -1).astype(np.int16), local.astype(np.int16), headings[:, rows])
        for day in range(n_days):
            keys[row, day] = key = (f"correlate-{token}", row, day)
            graph[key] = Task(key, _block, correlator, *paths, *(spectra(kind, day) for kind in kinds.tolist()))

    max_lag = correlator.windows.max_lag
    starts = np.arange(correlator.per_day) * np.timedelta64(correlator.settings.interval, "s")
    coords = xr.Dataset(
        coords={
            **pairs.coords,
            "component": np.array(correlator.settings.components, object),
            "time": (waveform.time.values[:, None] + starts).ravel(),
            "lag": ("lag", np.arange(-max_lag, max_lag + 1) / correlator.rate, {"units": "s"}),
            "reason": np.array(REASONS, object),
        }
    )
    layers = HighLevelGraph.from_collections(f"correlate-{token}", graph, dependencies=[data])
    result = coords.assign(unpack("correlate", token, layers, keys, chunks, coords.sizes, OUTPUTS))
    if correlator.days > 1:
        result = _join_days(result, correlator)
    result.attrs = history(records, "correlate", _own_settings(correlator)) | {
        "sampling_rate": correlator.rate,
        "band": list(correlator.windows.band),
        "interval": correlator.settings.interval,
    }
    return result


def steps(settings: CorrelateSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. It gives the project its pairs."""
    correlator, axes = _correlator(settings, pipeline), pipeline.axes
    pairs = choose_pairs(axes.stations, correlator.settings, correlator.tile, axes.live)
    pairs = pairs.isel(pair=stored_first(pairs.pair.values, pipeline.stored.pairs))
    pipeline.axes = replace(axes, pairs=pairs, pair_block=correlator.pair_block)
    step = correlation_step(settings, pipeline)
    if settings.stack_only:
        why = "the correlations of single intervals, but correlate.stack_only keeps only their sums"
        step = replace(step, why_not_stored=why)
    return [step]


def correlation_step(settings: CorrelateSettings, pipeline: Pipeline) -> Step:
    """The correlations of a project's pairs with these settings, on the corrected verticals if it has them."""
    correlator = _correlator(settings, pipeline)
    step = Step(
        name="correlations",
        stage="correlate",
        store="correlations.zarr",
        build=lambda part, records: correlate_pairs(records, part.rows, correlator, part.block.rows),
        settings=correlator.settings.for_fingerprint(without=PAIR_KEYS),
        rows="pair",
        days=correlator.days,
        needs=(Need("records", ("waveform",), row_chunk=correlator.piece),),
        coordinates=("azimuth", "back_azimuth") if correlator.rotates else (),
        cost=partial(correlating_cost, correlator),
        counts=_counts,
        advice="For gaps, shorten correlate.window or raise records.max_gap. For transients, raise "
        "correlate.reject. Otherwise check correlate.min_windows, and that the stations have the components.",
        costly=True,
    )
    if not pipeline.has("obs"):
        return step
    from ambient_dask.methods.obs import on_corrected_vertical  # only a project with [obs] needs that method

    return on_corrected_vertical(step, pipeline.table("obs"))


def _correlator(settings: CorrelateSettings, pipeline: Pipeline) -> Correlator:
    return Correlator(settings.at_rate(pipeline.sampling_rate), pipeline.components, pipeline.sampling_rate)


def _own_settings(correlator: Correlator) -> dict[str, Any]:
    return correlator.settings.model_dump(mode="json", exclude=PAIR_KEYS)


def _tile(records: NDArray, correlator: Correlator, one_station: bool) -> Tile:
    day = records[:, :, 0].astype(np.float32, copy=False)
    return make_tile(
        day, correlator.letters, correlator.channels, correlator.windows, correlator.normalisation(one_station)
    )


def _block(
    correlator: Correlator,
    slots: NDArray[np.int16],
    stations: NDArray[np.int16],
    headings: NDArray,
    *pieces: Sequence[Tile],
) -> Sequence[NDArray]:
    """One day of a run of pairs. The arrays have the shape (2, pair), for A and B; `slots` index the tiles."""
    components, windows, tiles = correlator.settings.components, correlator.windows, list(map(Tile.joined, pieces))
    weights = np.array([mixing([c[end] for c in components], correlator.channels, headings[end]) for end in (0, 1)])
    # Each pair of tiles is multiplied once, whichever of the two holds A.
    swapped = np.lexsort(np.array([stations, slots]), axis=0)[0] == 1
    slots, stations = (np.where(swapped, array[::-1], array) for array in (slots, stations))
    weights = np.where(swapped[:, None, None], weights[::-1], weights)
    shape = (len(swapped), len(components), correlator.per_day)
    ccf = np.empty((*shape, 2 * windows.max_lag + 1), np.float32)
    counts = np.empty((*shape, len(Verdict)), np.int32)
    for first, second in np.unique(slots, axis=1).T:
        own = np.flatnonzero((slots[0] == first) & (slots[1] == second))
        ccf[own], counts[own] = correlate_tiles(
            (tiles[first], tiles[second]), stations[:, own], weights[:, own], swapped[own], windows
        )
    daily = ccf, counts[..., Verdict.GOOD], counts[..., : Verdict.GOOD]
    return daily if correlator.days > 1 else _drop_sparse(*daily, correlator.settings.min_windows)


def _drop_sparse(ccf: NDArray, windows: NDArray, dropped: NDArray, fewest: int) -> Sequence[NDArray]:
    """Blank the intervals that have too few good windows."""
    ccf[(windows > 0) & (windows < fewest)] = np.nan
    return ccf, np.where(windows < fewest, 0, windows), dropped


def _join_days(daily: xr.Dataset, correlator: Correlator) -> xr.Dataset:
    """Intervals of several days, counted from the first day."""
    first, length = daily.time.values.min(), np.timedelta64(correlator.settings.interval, "s")
    number = (daily.time.values - first) // length
    timeless = {name: replace(o, dims=tuple(d for d in o.dims if d != "time")) for name, o in OUTPUTS.items()}
    intervals = []
    for n in np.unique(number):
        days = [daily[name].isel(time=number == n) for name in OUTPUTS]
        sums = map_blocks("correlate-days", _sum_days, days, ["pair"], timeless, summed="time")
        arguments = [sums[name] for name in OUTPUTS] + [xr.DataArray(correlator.settings.min_windows)]
        mean = map_blocks("correlate-mean", _mean, arguments, ["pair"], timeless)
        intervals.append(mean.expand_dims(time=[first + n * length], axis=2))
    return xr.concat(intervals, "time", data_vars="all", coords="minimal", compat="override", join="override")


def _sum_days(ccf: NDArray, windows: NDArray, dropped: NDArray) -> Sequence[NDArray]:
    return (weighted_sum(ccf, windows), windows.sum(axis=2, dtype=np.int32), dropped.sum(axis=2, dtype=np.int32))


def _mean(total: NDArray, windows: NDArray, dropped: NDArray, fewest: NDArray) -> Sequence[NDArray]:
    return _drop_sparse(mean_of(total, windows), windows, dropped, int(fewest))


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    dropped = block["dropped"].sum(axis=(0, 1, 2))
    counts = {f"windows dropped ({reason})": int(count) for reason, count in zip(REASONS, dropped, strict=True)}
    return {KEPT: int(np.count_nonzero(block["windows"])), "good windows": int(block["windows"].sum()), **counts}
