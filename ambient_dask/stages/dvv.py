"""Correlations and denoised -> dvv: changes of velocity in the coda (Hadziioannou et al., 2011)."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.config.correlations import DenoiseSettings
from ambient_dask.config.monitoring import DvvSettings
from ambient_dask.config.project import Project
from ambient_dask.config.table import DAY
from ambient_dask.errors import UsageError
from ambient_dask.kernels.dvv import Design, Flag, Mean, measure, network_mean, network_sums
from ambient_dask.stages.blocks import Output, history, map_blocks, with_labels
from ambient_dask.stages.correlate import weighted_sum
from ambient_dask.stages.dvv_setup import coda_windows, designs
from ambient_dask.stages.inputs import between, require_correlations
from ambient_dask.stages.moving import interval_of, moving_mean, seconds_of
from ambient_dask.stages.step import KEPT, Axes, Need, Part, Step, day_axis

SOURCES = ("raw", "denoised")
DIMS = ("source", "technique", "band", "pair", "component", "time")
NETWORK_DIMS = ("source", "technique", "band", "time")
REFERENCE_DIMS = ("source", "pair", "component", "lag")
FRACTION = {"units": "1", "sign": "dv/v = -dt/t, as a fraction: positive means faster than the reference"}
FLAGS = {"flag_values": [int(flag) for flag in Flag], "flag_meanings": " ".join(flag.name.lower() for flag in Flag)}
OUTPUTS = {
    "dvv": Output(DIMS, attrs={"long_name": "relative change of velocity", **FRACTION}),
    "error": Output(DIMS, attrs={"long_name": "standard error of dvv", "units": "1"}),
    "coherence": Output(DIMS, attrs={"long_name": "likeness of the aligned coda to the reference", "units": "1"}),
    "lag_shift": Output(DIMS, attrs={"units": "s", "sign": "positive means later lags: B's clock gains on A's"}),
    "lag_shift_error": Output(DIMS, attrs={"long_name": "standard error of lag_shift", "units": "s"}),
    "flag": Output(DIMS, np.uint8, FLAGS),
}
NETWORK = {
    "network_dvv": Output(NETWORK_DIMS, attrs={"long_name": "weighted mean over pairs and components", **FRACTION}),
    "network_error": Output(NETWORK_DIMS, attrs={"long_name": "standard error of network_dvv", "units": "1"}),
    "network_count": Output(NETWORK_DIMS, np.int32, {"long_name": "values in network_dvv"}),
}
REFERENCE = {
    "reference": Output(REFERENCE_DIMS, attrs={"long_name": "mean correlation of the reference days"}),
    "reference_windows": Output(REFERENCE_DIMS[:3], np.int32, {"long_name": "good windows in the reference"}),
}


def measure_dvv(correlations: xr.Dataset, denoised: xr.Dataset | None = None, **settings: Any) -> xr.Dataset:
    """The relative change of velocity of each pair and interval, and its mean over the network. Lazy.

    Parameters
    ----------
    correlations
        As from `correlate`.
    denoised
        The same correlations after `denoise`, to be measured as a second `source`.
    **settings
        The keys of the table ``[dvv]``, such as `methods`, `band`, `coda`, `moving_stack` and `reference`.

    Returns
    -------
    `dvv` = -dt/t as a fraction, positive for a faster medium, with its `error` and `coherence`; the constant
    `lag_shift` in seconds, with its error; and a `flag` that says why a value is NaN. All are over (source,
    technique, band, pair, component, time). `network_dvv` and `network_error` are over (source, technique, band,
    time), and the `reference` over (source, pair, component, lag).
    """
    options = DvvSettings.parse(settings, "dvv")
    sources = [correlations] if denoised is None else [correlations, denoised]
    coords = [require_correlations(source, "dvv")[0].indexes for source in sources]
    if different := [dim for dim, index in coords[0].items() if not index.equals(coords[-1].get(dim))]:
        raise UsageError(f"correlations and denoised differ along `{different[0]}`.\nSelect the same part of both.")
    seconds_of(correlations, "dvv")
    reference = build_reference([between(source, options.reference, "dvv.reference") for source in sources], options)
    values = measure_intervals(sources, reference, options, with_labels(correlations))
    return values.assign({**_variables(mean_over_network(values)), **_variables(reference)}).assign_coords(
        lag=reference.lag.variable
    )


def build_reference(sources: Sequence[xr.Dataset], settings: DvvSettings) -> xr.Dataset:
    """The mean of the reference days, weighted by their windows: a sum over time."""
    arrays = [array for source in sources for array in require_correlations(source, "dvv")]
    counted = xr.DataArray(_in_reference(arrays[0].time.values, settings.reference), dims="time")
    coords = {"source": np.array(SOURCES[: len(sources)], object)}
    sums = map_blocks("dvv-reference", _reference_sums, [*arrays, counted], ["pair"], REFERENCE, coords, summed="time")
    return map_blocks("dvv-reference-mean", _reference_mean, [sums[name] for name in REFERENCE], ["pair"], REFERENCE)


def measure_intervals(
    sources: Sequence[xr.Dataset], reference: xr.Dataset, settings: DvvSettings, pairs: xr.Dataset, first: int = 0
) -> xr.Dataset:
    """Each interval from the index `first` on, against `build_reference`. The settings must suit all of `pairs`."""
    bands = designs(sources[0], pairs, settings)
    span = settings.moving_stack * interval_of(sources[0], "dvv")
    counted = _in_reference(sources[0].time.values, settings.reference)
    arrays = []
    for source in sources:
        ccf, windows = require_correlations(source, "dvv")
        own = current = shared = [array.isel(time=slice(first, None)) if first else array for array in (ccf, windows)]
        if settings.moving_stack > 1:
            current = shared = list(moving_mean(ccf, windows, np.ones_like(counted), span, first))
            if not counted.all():
                shared = list(moving_mean(ccf, windows, counted, span, first))
        arrays += [*current, *shared, own[1]]
    coda = coda_windows(ccf.coords.to_dataset(), settings, float(ccf.lag.values[-1]))
    arrays += [reference[name] for name in REFERENCE]
    arrays += [xr.DataArray(coda, dims=("pair", "edge"))]
    arrays += [xr.DataArray(counted[first:] | (settings.moving_stack > 1), dims="time")]
    lows, highs = np.array([design.band for design in bands]).T
    coords = {
        "technique": np.array(settings.methods, object),
        "band": np.array([f"{low:g}-{high:g}" for low, high in zip(lows, highs, strict=True)], object),
        "band_low": ("band", lows, {"units": "Hz"}),
        "band_high": ("band", highs, {"units": "Hz"}),
    }
    result = map_blocks("dvv", partial(_measure, bands=tuple(bands)), arrays, ["pair", "time"], OUTPUTS, coords)
    return result.assign_attrs(history(sources[-1], "dvv", settings.model_dump(mode="json")))


def mean_over_network(values: xr.Dataset) -> xr.Dataset:
    """The mean of `dvv` over pairs and components, weighted by 1 / `error` squared: a sum over pairs."""
    outputs = {name: Output(NETWORK_DIMS, np.float64) for name in ("weight", "first", "second", "used", "count")}
    kernel = partial(network_sums, axis=(DIMS.index("pair"), DIMS.index("component")))
    sums = map_blocks("dvv-network", kernel, [values.dvv, values.error], ["time"], outputs, summed="pair")
    return map_blocks("dvv-network-mean", network_mean, [sums[name] for name in outputs], ["time"], NETWORK)


def frozen(denoise: DenoiseSettings, dvv: DvvSettings | None) -> DenoiseSettings:
    """The settings of the phase coherence filter. Without dates of its own, it takes those of the reference."""
    return denoise if denoise.reference or not dvv else denoise.model_copy(update={"reference": dvv.reference})


def steps(project: Project, axes: Axes, days: int) -> list[Step]:
    """The stage in a project whose correlations have blocks of this many days."""
    settings = project.dvv
    assert settings
    starts = axes.first_day + np.flatnonzero(axes.live.any(axis=0)) // days * days
    live = xr.Dataset(coords={"time": starts.astype("datetime64[D]").astype("datetime64[ns]")})
    between(live, settings.reference, "dvv.reference")  # refused here, before the filter does so under its own key
    inputs, variables = ["correlations", "denoised"][: 1 + bool(project.denoise)], ("ccf", "windows")
    interval = project.correlate.interval if project.correlate else days * DAY
    before = -(-(settings.moving_stack - 1) * interval // DAY)

    def reference(_: Part, *sources: xr.Dataset) -> xr.Dataset:
        return build_reference(sources, settings)

    def values(part: Part, *datasets: xr.Dataset) -> xr.Dataset:
        first = int(np.searchsorted(datasets[0].time.values, day_axis(part.days)[0]))
        return measure_intervals(datasets[:-1], datasets[-1], settings, axes.pairs, first)

    step = partial(Step, stage="dvv", store="dvv.zarr")
    return [
        step(
            "dvv_reference",
            build=reference,
            settings=settings.model_dump(mode="json", include={"reference"}),
            rows="pair",
            days=None,
            needs=tuple(Need(name, variables, dates=settings.reference, sparse=True) for name in inputs),
        ),
        step(
            "dvv",
            build=values,
            settings=settings.model_dump(mode="json"),
            rows="pair",
            days=days,
            needs=(*(Need(name, variables, before=before) for name in inputs), Need("dvv_reference")),
            tally=_tally,
            cure="Choose days for dvv.reference on which the pairs have correlations. For values at the edge of the "
            "search, raise dvv.max_dvv or dvv.max_shift. For incoherent ones, raise dvv.moving_stack.",
        ),
        step(
            "network_dvv",
            build=lambda _, values: mean_over_network(values),
            settings={},
            rows=None,
            days=days,
            needs=(Need("dvv", ("dvv", "error")),),
        ),
    ]


def _variables(dataset: xr.Dataset) -> dict[Any, xr.Variable]:
    return {name: dataset.variables[name] for name in dataset.data_vars}


def _in_reference(time: NDArray[np.datetime64], dates: tuple[date, date] | None) -> NDArray[np.bool_]:
    days = time.astype("datetime64[D]")
    return (days >= np.datetime64(dates[0])) & (days <= np.datetime64(dates[1])) if dates else np.ones(len(days), bool)


def _reference_sums(*blocks: NDArray) -> Sequence[NDArray]:
    *sources, counted = blocks
    totals, counts = [], []
    for ccf, windows in zip(sources[::2], sources[1::2], strict=True):
        weights = np.where(np.isnan(ccf[..., 0]), 0, windows * counted)
        totals.append(weighted_sum(ccf, weights))
        counts.append(weights.sum(axis=2, dtype=np.int32))
    return np.array(totals), np.array(counts)


def _reference_mean(total: NDArray, windows: NDArray) -> Sequence[NDArray]:
    return total / np.where(windows > 0, windows, np.nan).astype(np.float32)[..., None], windows


def _measure(*blocks: NDArray, bands: Sequence[Design]) -> Sequence[NDArray]:
    """The blocks are five for each source, and then four for all: see `measure_intervals`."""
    *sources, reference, reference_windows, coda, counted = blocks
    n_pairs, n_components, n_times, _ = sources[0].shape
    shape = (len(reference), len(bands[0].techniques), len(bands), n_pairs * n_components, n_times)
    values, flags = np.empty((len(OUTPUTS) - 1, *shape), np.float32), np.empty(shape, np.uint8)
    coda = np.repeat(coda, n_components, axis=0)
    for i in range(len(reference)):
        own = [*sources[5 * i : 5 * i + 5], reference[i], reference_windows[i]]
        ccf, windows, shared, shared_windows, latest, *whole = (block.reshape(-1, *block.shape[2:]) for block in own)
        means = Mean(ccf, windows * (latest > 0)), Mean(shared, shared_windows * counted), Mean(*whole)
        for j, design in enumerate(bands):
            values[:, i, :, j], flags[i, :, j] = measure(*means, coda, design)
    # A pair without reference days has no filter either, and so no denoised intervals.
    flags[1:, flags[0] == Flag.EMPTY_REFERENCE] = Flag.EMPTY_REFERENCE
    return [array.reshape(*shape[:3], n_pairs, n_components, n_times) for array in (*values, flags)]


def _tally(block: Mapping[str, NDArray]) -> dict[str, int]:
    counts = np.bincount(block["flag"].ravel(), minlength=len(Flag)).tolist()
    rejected = {f"rejected ({flag.name.lower().replace('_', ' ')})": counts[flag] for flag in Flag if flag > Flag.GOOD}
    return {KEPT: counts[Flag.GOOD], **rejected}
