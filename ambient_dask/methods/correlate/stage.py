"""Records -> correlations: Welch-averaged coherency of every pair (Seats et al., 2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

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
from ambient_dask.methods.correlate.cross_spectra import PairEnds, correlate_day
from ambient_dask.methods.correlate.intervals import Intervals, blank_sparse, mean_of_days, sum_days
from ambient_dask.methods.correlate.pairs import choose_pairs
from ambient_dask.methods.correlate.screening import Verdict
from ambient_dask.methods.correlate.settings import PAIR_KEYS, CorrelateSettings
from ambient_dask.methods.correlate.tiles import Tile, make_tile
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.units import DAY

REASONS = [verdict.name.lower() for verdict in Verdict if verdict != Verdict.GOOD]
OUTPUTS = {  # in the order of the fields of `Intervals`
    **CORRELATIONS,
    "dropped": Output(
        ("pair", "component", "time", "reason"), np.int32, {"long_name": "dropped windows, on days that both record"}
    ),
}


@takes_keys_of(CorrelateSettings, "correlate")
def correlate(
    records: xr.Dataset,
    *,
    band: Sequence[float] | None = None,
    window: float = 1800,
    overlap: float = 0.75,
    max_lag: float | None = None,
    interval: int = DAY,
    components: str | Sequence[str] = ("ZZ",),
    reject: float | Literal[False] | None = 10,
    min_windows: int = 1,
    time_norm: Literal["none", "onebit", "running_mean"] = "none",
    running_mean_band: Sequence[float] | None = None,
    running_mean_window: float | None = None,
    whitening: Literal["smoothed", "plain", "none"] = "smoothed",
    whitening_points: int = 20,
    whiten_first: bool = False,
    autocorrelations: bool = False,
    whiten_autocorrelations: bool = False,
    min_distance: float | None = None,
    max_distance: float | None = None,
    pairs: Sequence[Sequence[str]] | None = None,
    stack_only: bool = False,
) -> xr.Dataset:
    """Correlate every pair of stations, lazily, as the mean over whitened, overlapping windows.

    The correlation is conj(A) B, where A sorts before B: a wave that travels from A to B arrives at positive lag.

    Parameters
    ----------
    records
        As from `read_records`: `waveform` (station, component, time, sample), with one `time` per day and NaN
        in gaps. Distances and rotation need the coordinates `latitude` and `longitude`.
    band
        The lower and the upper edge, in Hz. By default from 0.01 times the sampling rate, or from 2 / `window` if
        that is higher, to 0.4 times the sampling rate.
    window
        The length of a window, in seconds: at most `interval`, and at most a day.
    overlap
        The fraction of a window that the next one shares, from 0 to 0.99.
    max_lag
        In seconds, less than `window`. By default a third of the window, and at most 2000 samples.
    interval
        The seconds that are averaged into each correlation: a whole part of a day, or whole days.
    components
        One or several, each two of the letters Z, N, E, R, T, 1, 2 and P. The first letter is at A. R points along
        the path from A to B at both stations, and T is 90 degrees clockwise from it.
    reject
        A window is dropped if its largest value passes this many of its standard deviations. False or None keeps
        such windows.
    min_windows
        An interval with fewer good windows than this is NaN.
    time_norm
        "onebit" divides each sample by its modulus, and "running_mean" by the running mean of the modulus.
    running_mean_band
        The band in which that running mean is measured, in Hz. By default `band`.
    running_mean_window
        Its length, in seconds. By default half the longest period of `running_mean_band`.
    whitening
        "smoothed" divides each window's spectrum by its smoothed amplitude, and "plain" by the amplitude itself.
    whitening_points
        The width of that smoothing, in frequency steps of 1 / `window`.
    whiten_first
        Whether to whiten before the normalisation in time, rather than after it.
    autocorrelations
        Whether to pair each station with itself too, in all `components`.
    whiten_autocorrelations
        Whether to whiten those. By default each of their windows is only scaled to the same power, since whitening
        removes the echoes.
    min_distance, max_distance
        Only the pairs between these distances, in km, are correlated. None sets no limit.
    pairs
        Only these, each as two station names in either order, such as ``[["CI.PAS", "CI.GLA"]]``. By default, all.
    stack_only
        Has no effect here. In a project, it stores sums for the stacks in place of the correlations.

    Returns
    -------
    xarray.Dataset
        `ccf` (pair, component, time, lag), NaN where an interval has no good window. Whitened, it is about 1 for
        identical records; with no normalisation it is the mean lagged product, in the records' units squared.
        `windows` (pair, component, time) counts the good windows, and `dropped` (pair, component, time, reason)
        the others.

    References
    ----------
    Seats, Lawrence and Prieto (2012). The defaults are their best recipe.

    Examples
    --------
    The strongest arrival is the Rayleigh wave, at about 3 km/s.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> records = examples.records().isel(station=[0, 1])
    >>> correlations = ad.correlate(records, band=[0.05, 0.2], max_lag=100).compute()
    >>> ccf = correlations.ccf.mean("time").squeeze()
    >>> arrival = abs(ccf).idxmax("lag")
    >>> round(float(ccf.distance / abs(arrival)))
    3
    """
    settings = CorrelateSettings.from_arguments(locals(), "correlate")
    waveform = require(records, "correlate", "waveform", RECORD_DIMS)
    rate = waveform.sizes["sample"] / DAY
    letters = "".join(waveform.component.values.tolist())
    correlator = Correlator(settings=settings.at_rate(rate), letters=letters, rate=rate)
    chosen = choose_pairs(waveform.coords.to_dataset(), correlator.settings, correlator.stations_per_tile)
    return correlate_pairs(records, chosen, correlator, correlator.pairs_per_block)


def correlate_pairs(records: xr.Dataset, pairs: xr.Dataset, correlator: Correlator, pairs_per_block: int) -> xr.Dataset:
    """The correlations of a table of pairs, lazily."""
    waveform = require(records, "correlate", "waveform", RECORD_DIMS)
    result = _correlate_each_day(waveform, pairs, correlator, pairs_per_block)
    if correlator.days_per_interval > 1:
        result = _join_days(result, correlator.settings)
    settings = correlator.settings.model_dump(mode="json", exclude=PAIR_KEYS)
    result.attrs = history(records, "correlate", settings) | {
        "sampling_rate": correlator.rate,
        "band": list(correlator.windows.band),
        "interval": correlator.settings.interval,
    }
    return result


def steps(settings: CorrelateSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. It gives the project its pairs."""
    correlator = _correlator(settings, pipeline)
    axes = pipeline.axes
    pairs = choose_pairs(axes.stations, correlator.settings, correlator.stations_per_tile, has_data=axes.live)
    pairs = pairs.isel(pair=stored_first(pairs.pair.values, pipeline.stored.pairs))
    pipeline.axes = replace(axes, pairs=pairs, pair_block=correlator.pairs_per_block)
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
        days=correlator.days_per_interval,
        needs=(Need("records", variables=("waveform",), row_chunk=correlator.stations_per_piece),),
        coordinates=("azimuth", "back_azimuth") if settings.rotates else (),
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
    rate = pipeline.sampling_rate
    return Correlator(settings=settings.at_rate(rate), letters=pipeline.components, rate=rate)


def _correlate_each_day(
    waveform: xr.DataArray, pairs: xr.Dataset, correlator: Correlator, pairs_per_block: int
) -> xr.Dataset:
    """One task for each day of each block of pairs. They share the tasks that make the day's spectra."""
    n_days = waveform.sizes["time"]
    tile_size = correlator.stations_per_tile
    pieces_per_tile = tile_size // correlator.stations_per_piece
    piece_sizes = even_chunks(waveform.sizes["station"], correlator.stations_per_piece)
    records = rechunked(waveform, {"station": piece_sizes, "time": (1,) * n_days})

    # Both have the shape (2, pair), for A and B. R points from A to B, so at B it is opposite to the back-azimuth.
    stations = station_indices(waveform, pairs)
    azimuths = np.full(stations.shape, np.nan)
    if correlator.settings.rotates:
        azimuths = np.array([pairs.azimuth.values, pairs.back_azimuth.values + 180])

    token = tokenize(records, stations, azimuths, correlator.settings.model_dump(), correlator.letters, pairs_per_block)
    graph: dict[Any, Task] = {}

    def spectra_of(tile_code: int, day: int) -> List:
        """References to the pieces of a tile. Their tasks join the graph when the first block asks for them."""
        tile, one_station = divmod(tile_code, 2)
        references = []
        for piece in range(tile * pieces_per_tile, min((tile + 1) * pieces_per_tile, len(piece_sizes))):
            key = (f"correlate-spectra-{token}", piece, one_station, day)
            if key not in graph:
                piece_records = TaskRef((records.name, piece, 0, day, 0))
                graph[key] = Task(key, _tile, piece_records, correlator, bool(one_station))
            references.append(TaskRef(key))
        return List(*references)

    chunks = {"pair": even_chunks(stations.shape[1], pairs_per_block), "time": (correlator.intervals_per_day,) * n_days}
    block_keys = {}
    for block, rows in enumerate(slices(chunks["pair"])):
        tiles, within_tile = np.divmod(stations[:, rows], tile_size)
        # Autocorrelations are normalised differently, so a tile has two versions. The odd codes are theirs.
        is_autocorrelation = stations[0, rows] == stations[1, rows]
        tile_codes, tile_indices = np.unique(2 * tiles + is_autocorrelation, return_inverse=True)
        ends = PairEnds(
            tiles=tile_indices.reshape(2, -1).astype(np.int16),  # 16 bits keep the graph small
            stations=within_tile.astype(np.int16),
            azimuths=azimuths[:, rows],
        )
        for day in range(n_days):
            key = (f"correlate-{token}", block, day)
            spectra = [spectra_of(code, day) for code in tile_codes.tolist()]
            graph[key] = Task(key, _block, correlator, ends, *spectra)
            block_keys[block, day] = key

    result = _coordinates(pairs, waveform.time.values, correlator)
    layers = HighLevelGraph.from_collections(f"correlate-{token}", graph, dependencies=[records])
    return result.assign(unpack("correlate", token, layers, block_keys, chunks, result.sizes, OUTPUTS))


def _coordinates(pairs: xr.Dataset, days: NDArray[np.datetime64], correlator: Correlator) -> xr.Dataset:
    max_lag = correlator.windows.max_lag
    lags = np.arange(-max_lag, max_lag + 1) / correlator.rate
    times_of_day = np.arange(correlator.intervals_per_day) * np.timedelta64(correlator.settings.interval, "s")
    return xr.Dataset(
        coords={
            **pairs.coords,
            "component": np.array(correlator.settings.components, object),
            "time": (days[:, None] + times_of_day).ravel(),
            "lag": ("lag", lags, {"units": "s"}),
            "reason": np.array(REASONS, object),
        }
    )


def _tile(records: NDArray, correlator: Correlator, one_station: bool) -> Tile:
    """The spectra of a chunk of records, shape (station, component, one day, sample)."""
    return make_tile(
        records=records[:, :, 0].astype(np.float32, copy=False),
        letters=correlator.letters,
        channels=correlator.channels,
        windows=correlator.windows,
        normalisation=correlator.normalisation(one_station),
    )


def _block(correlator: Correlator, ends: PairEnds, *pieces_of_each_tile: Sequence[Tile]) -> Intervals:
    """One day of a block of pairs."""
    tiles = [Tile.joined(pieces) for pieces in pieces_of_each_tile]
    ccf, counts = correlate_day(tiles, ends, correlator.settings.components, correlator.channels, correlator.windows)
    day = Intervals(ccf=ccf, windows=counts[..., Verdict.GOOD], dropped=counts[..., : Verdict.GOOD])
    if correlator.days_per_interval > 1:
        return day  # min_windows applies to all days of the interval together
    return blank_sparse(day, correlator.settings.min_windows)


def _join_days(daily: xr.Dataset, settings: CorrelateSettings) -> xr.Dataset:
    """Intervals of several days, counted from the first day."""
    first_day = daily.time.values.min()
    length = np.timedelta64(settings.interval, "s")
    interval_of_day = (daily.time.values - first_day) // length
    outputs = {}
    for name, output in OUTPUTS.items():
        outputs[name] = replace(output, dims=tuple(dim for dim in output.dims if dim != "time"))

    divide = partial(mean_of_days, min_windows=settings.min_windows)
    intervals = []
    for number in np.unique(interval_of_day):
        days = [daily[name].isel(time=interval_of_day == number) for name in OUTPUTS]
        sums = map_blocks("correlate-days", sum_days, days, over=["pair"], outputs=outputs, summed="time")
        mean = map_blocks("correlate-mean", divide, [sums[name] for name in OUTPUTS], over=["pair"], outputs=outputs)
        intervals.append(mean.expand_dims(time=[first_day + number * length], axis=CORRELATION_DIMS.index("time")))
    return xr.concat(intervals, "time", data_vars="all", coords="minimal", compat="override", join="override")


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    """What the summary of a run says of a block."""
    counts = {
        KEPT: int(np.count_nonzero(block["windows"])),
        "good windows": int(block["windows"].sum()),
    }
    for reason, count in zip(REASONS, block["dropped"].sum(axis=(0, 1, 2)), strict=True):
        counts[f"windows dropped ({reason})"] = int(count)
    return counts
