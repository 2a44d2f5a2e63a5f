"""Records -> correlations: Welch-averaged coherency of every pair (Seats et al., 2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.config.correlations import PAIR_KEYS, CorrelateSettings
from ambient_dask.config.table import DAY
from ambient_dask.errors import UsageError
from ambient_dask.kernels.cross_spectra import Tile, channels_for, correlate_tiles, make_tile, mixing
from ambient_dask.kernels.means import mean_of, weighted_sum
from ambient_dask.kernels.spectra import Normalisation, Verdict
from ambient_dask.kernels.windows import Windows
from ambient_dask.stages.blocks import (
    Output,
    even_chunks,
    fitting,
    history,
    map_blocks,
    rechunked,
    require,
    slices,
    unpack,
)
from ambient_dask.stages.pairs import choose_pairs
from ambient_dask.stages.records import DIMS as RECORD_DIMS
from ambient_dask.stages.step import KEPT, Need, Step, station_indices

DIMS = ("pair", "component", "time", "lag")
REASONS = [verdict.name.lower() for verdict in Verdict if verdict != Verdict.GOOD]
SIGN = "conj(A) B: a wave from A to B arrives at positive lag. In ZR the first letter is at A. R points from A to B."
OUTPUTS = {
    "ccf": Output(DIMS, attrs={"long_name": "mean correlation of the good windows", "sign": SIGN}),
    "windows": Output(DIMS[:3], np.int32, {"long_name": "good windows"}),
    "dropped": Output((*DIMS[:3], "reason"), np.int32, {"long_name": "dropped windows, on days that both record"}),
}
BLOCK_BYTES, BLOCK_PAIRS = 48 * 2**20, 4096  # of a block of correlations
TILE_BYTES = 2**28  # of the spectra of a tile of stations
PIECE_BYTES = 2**26  # of the records that one task transforms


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
    recipe = Recipe(CorrelateSettings.parse(settings, "correlate").at_rate(rate), letters, rate)
    return correlate_pairs(
        records, choose_pairs(waveform.coords.to_dataset(), recipe.settings, recipe.tile), recipe, recipe.pair_block
    )


@dataclass(frozen=True)
class Recipe:
    """The settings, once they are `at_rate`, as the kernels take them."""

    settings: CorrelateSettings
    letters: str
    """The components of the records."""
    rate: float

    def __post_init__(self) -> None:
        for component in self.settings.components:
            if lacking := sorted(set(channels_for([component]).upper()) - set(self.letters)):
                unknown = "Horizontals of unknown azimuth stay 1 and 2: give it in data.inventory. "
                raise UsageError(
                    f"correlate.components has {component}, which needs {' and '.join(lacking)}, but the records "
                    f"hold only {', '.join(self.letters)}.\n{unknown * bool(set('12') & set(self.letters))}"
                    "Widen data.channels, or change the components."
                )

    @property
    def channels(self) -> str:
        return channels_for(self.settings.components)

    @property
    def rotates(self) -> bool:
        """Whether a component is radial or transverse, and so depends on the path's azimuths."""
        return bool(set("RT") & set("".join(self.settings.components)))

    @property
    def windows(self) -> Windows:
        settings, rate = self.settings, self.rate
        assert settings.band
        assert settings.max_lag
        return Windows(
            rate,
            settings.band,
            length=round(settings.window * rate),
            step=max(1, round(settings.window * (1 - settings.overlap) * rate)),
            interval=round(min(settings.interval, DAY) * rate),
            max_lag=int(settings.max_lag * rate + 1e-6),
            may_decimate=settings.time_norm == "none",
        )

    @property
    def days(self) -> int:
        """In one block of correlations."""
        return max(1, self.settings.interval // DAY)

    @property
    def per_day(self) -> int:
        """Intervals in a day, or one."""
        return max(1, DAY // self.settings.interval)

    @property
    def pair_block(self) -> int:
        """The pairs in one block."""
        each = 4 * len(self.settings.components) * self.per_day * (2 * self.windows.max_lag + 1)
        return fitting(BLOCK_BYTES, each, BLOCK_PAIRS)

    @property
    def tile(self) -> int:
        """The stations in one tile."""
        windows = self.windows
        spectra = (
            8 * len(self.channels) * self.per_day * windows.per_interval * (windows.bins.stop - windows.bins.start)
        )
        side = 2 ** (isqrt(self.pair_block).bit_length() - 1)  # of a square of pairs that fits in a block
        return fitting(TILE_BYTES, spectra, max(16, side))

    @property
    def piece(self) -> int:
        """The stations whose spectra one task makes: a tile, or a whole part of one."""
        return fitting(PIECE_BYTES, 4 * len(self.letters) * DAY * self.rate, self.tile)

    def normalisation(self, one_station: bool) -> Normalisation:
        """For pairs of two stations, or for a station with itself."""
        settings = self.settings
        normalisation = Normalisation(
            settings.reject,
            settings.time_norm,
            settings.running_mean_band or self.windows.band,
            2 * round((settings.running_mean_window or 0) * self.rate / 2) + 1,
            settings.whitening,
            settings.whitening_points,
            settings.whiten_first,
        )
        if one_station and settings.whitening != "none" and not settings.whiten_autocorrelations:
            return replace(normalisation, whitening="level", whiten_first=False)
        return normalisation


def correlate_pairs(records: xr.Dataset, pairs: xr.Dataset, recipe: Recipe, pair_block: int) -> xr.Dataset:
    """The correlations of a table of pairs. Each day's blocks of pairs share the spectra of tiles of stations."""
    waveform = require(records, "correlate", "waveform", RECORD_DIMS)
    n_days, tile, piece = waveform.sizes["time"], recipe.tile, recipe.piece
    data = rechunked(waveform, {"station": even_chunks(waveform.sizes["station"], piece), "time": (1,) * n_days})
    ends = station_indices(waveform, pairs)
    headings = np.full(ends.shape, np.nan)
    if recipe.rotates:
        headings = np.array([pairs.azimuth.values, pairs.back_azimuth.values + 180])
    token = tokenize(data, ends, headings, recipe.settings.model_dump(), recipe.letters, pair_block)
    chunks = {"pair": even_chunks(ends.shape[1], pair_block), "time": (recipe.per_day,) * n_days}

    graph: dict[Any, Task] = {}
    keys = {}

    def spectra(kind: int, day: int) -> List:
        """The tasks that make the pieces of a tile."""
        number, one_station = divmod(kind, 2)
        pieces = range(number * tile // piece, min((number + 1) * tile // piece, data.numblocks[0]))
        needed = [(f"correlate-spectra-{token}", own, one_station, day) for own in pieces]
        for key in set(needed) - graph.keys():
            graph[key] = Task(key, _tile, TaskRef((data.name, key[1], 0, day, 0)), recipe, bool(one_station))
        return List(*map(TaskRef, needed))

    for row, rows in enumerate(slices(chunks["pair"])):
        tiles, local = np.divmod(ends[:, rows], tile)
        # A station has spectra of a second kind for the pair with itself.
        kinds, slots = np.unique(2 * tiles + (ends[0, rows] == ends[1, rows]), return_inverse=True)
        paths = (slots.reshape(2, -1).astype(np.int16), local.astype(np.int16), headings[:, rows])
        for day in range(n_days):
            keys[row, day] = key = (f"correlate-{token}", row, day)
            graph[key] = Task(key, _block, recipe, *paths, *(spectra(kind, day) for kind in kinds.tolist()))

    max_lag = recipe.windows.max_lag
    starts = np.arange(recipe.per_day) * np.timedelta64(recipe.settings.interval, "s")
    coords = xr.Dataset(
        coords={
            **pairs.coords,
            "component": np.array(recipe.settings.components, object),
            "time": (waveform.time.values[:, None] + starts).ravel(),
            "lag": ("lag", np.arange(-max_lag, max_lag + 1) / recipe.rate, {"units": "s"}),
            "reason": np.array(REASONS, object),
        }
    )
    layers = HighLevelGraph.from_collections(f"correlate-{token}", graph, dependencies=[data])
    result = coords.assign(unpack("correlate", token, layers, keys, chunks, coords.sizes, OUTPUTS))
    if recipe.days > 1:
        result = _join_days(result, recipe)
    result.attrs = history(records, "correlate", _own_settings(recipe)) | {
        "sampling_rate": recipe.rate,
        "band": list(recipe.windows.band),
        "interval": recipe.settings.interval,
    }
    return result


def steps(recipe: Recipe) -> list[Step]:
    """The stage in a project."""
    return [
        Step(
            "correlations",
            "correlate",
            "correlations.zarr",
            lambda part, records: correlate_pairs(records, part.rows, recipe, part.block.rows),
            recipe.settings.for_fingerprint(without=PAIR_KEYS),
            rows="pair",
            days=recipe.days,
            needs=(Need("records", ("waveform",), row_chunk=recipe.piece),),
            coordinates=("azimuth", "back_azimuth") if recipe.rotates else (),
            counts=_counts,
            advice="For gaps, shorten correlate.window or raise records.max_gap. For transients, raise "
            "correlate.reject. Otherwise check correlate.min_windows, and that the stations have the components.",
            costly=True,
        )
    ]


def _own_settings(recipe: Recipe) -> dict[str, Any]:
    return recipe.settings.model_dump(mode="json", exclude=PAIR_KEYS)


def _tile(records: NDArray, recipe: Recipe, one_station: bool) -> Tile:
    day = records[:, :, 0].astype(np.float32, copy=False)
    return make_tile(day, recipe.letters, recipe.channels, recipe.windows, recipe.normalisation(one_station))


def _block(
    recipe: Recipe, slots: NDArray[np.int16], stations: NDArray[np.int16], headings: NDArray, *pieces: Sequence[Tile]
) -> Sequence[NDArray]:
    """One day of a run of pairs. The arrays have the shape (2, pair), for A and B; `slots` index the tiles."""
    components, windows, tiles = recipe.settings.components, recipe.windows, list(map(Tile.joined, pieces))
    weights = np.array([mixing([c[end] for c in components], recipe.channels, headings[end]) for end in (0, 1)])
    # Each pair of tiles is multiplied once, whichever of the two holds A.
    swapped = np.lexsort(np.array([stations, slots]), axis=0)[0] == 1
    slots, stations = (np.where(swapped, array[::-1], array) for array in (slots, stations))
    weights = np.where(swapped[:, None, None], weights[::-1], weights)
    shape = (len(swapped), len(components), recipe.per_day)
    ccf = np.empty((*shape, 2 * windows.max_lag + 1), np.float32)
    counts = np.empty((*shape, len(Verdict)), np.int32)
    for first, second in np.unique(slots, axis=1).T:
        own = np.flatnonzero((slots[0] == first) & (slots[1] == second))
        ccf[own], counts[own] = correlate_tiles(
            (tiles[first], tiles[second]), stations[:, own], weights[:, own], swapped[own], windows
        )
    daily = ccf, counts[..., Verdict.GOOD], counts[..., : Verdict.GOOD]
    return daily if recipe.days > 1 else _drop_sparse(*daily, recipe.settings.min_windows)


def _drop_sparse(ccf: NDArray, windows: NDArray, dropped: NDArray, fewest: int) -> Sequence[NDArray]:
    """Blank the intervals that have too few good windows."""
    ccf[(windows > 0) & (windows < fewest)] = np.nan
    return ccf, np.where(windows < fewest, 0, windows), dropped


def _join_days(daily: xr.Dataset, recipe: Recipe) -> xr.Dataset:
    """Intervals of several days, counted from the first day."""
    first, length = daily.time.values.min(), np.timedelta64(recipe.settings.interval, "s")
    number = (daily.time.values - first) // length
    timeless = {name: replace(o, dims=tuple(d for d in o.dims if d != "time")) for name, o in OUTPUTS.items()}
    intervals = []
    for n in np.unique(number):
        days = [daily[name].isel(time=number == n) for name in OUTPUTS]
        sums = map_blocks("correlate-days", _sum_days, days, ["pair"], timeless, summed="time")
        arguments = [sums[name] for name in OUTPUTS] + [xr.DataArray(recipe.settings.min_windows)]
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
