"""Correlations and denoised -> dvv: changes of velocity in the coda (Hadziioannou et al., 2011)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import band_axis, between, interval_of, on_days, require_correlations, seconds_of
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, flag_attributes, history, joined, map_blocks, with_labels
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.step import KEPT, Need, Part, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.dvv.design import coda_windows, designs
from ambient_dask.methods.dvv.measurement import QUANTITIES, Design, Mean, Reason, measure, network_mean, network_sums
from ambient_dask.methods.dvv.moving_stack import moving_mean
from ambient_dask.methods.dvv.settings import DvvSettings
from ambient_dask.signal.means import mean_of, usable, weighted_sum
from ambient_dask.units import DAY

SOURCES = ("raw", "denoised")
DIMS = ("source", "technique", "band", "pair", "component", "time")
NETWORK_DIMS = ("source", "technique", "band", "time")
REFERENCE_DIMS = ("source", "pair", "component", "lag")
FRACTION = {"units": "1", "sign": "dv/v = -dt/t, as a fraction: positive means faster than the reference"}
OUTPUTS = {
    "dvv": Output(DIMS, attrs={"long_name": "relative change of velocity", **FRACTION}),
    "error": Output(DIMS, attrs={"long_name": "standard error of dvv", "units": "1"}),
    "coherence": Output(DIMS, attrs={"long_name": "likeness of the aligned coda to the reference", "units": "1"}),
    "lag_shift": Output(DIMS, attrs={"units": "s", "sign": "positive means later lags: B's clock gains on A's"}),
    "lag_shift_error": Output(DIMS, attrs={"long_name": "standard error of lag_shift", "units": "s"}),
    "reason": Output(DIMS, np.uint8, {"long_name": "why dvv is there or not", **flag_attributes(Reason)}),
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
        `ccf` (pair, component, time, lag), as from `correlate` or `read_correlations`.
    denoised
        The same correlations after `denoise`, to be measured as a second `source`.
    **settings
        The keys of the table ``[dvv]``, such as `methods`, `band` in Hz, `coda` in seconds of lag, `moving_stack` in
        intervals, and the first and the last day of the `reference`.

    Returns
    -------
    xarray.Dataset
        Over (source, technique, band, pair, component, time):

        - `dvv` = -dt/t, a fraction that is positive for a faster medium, with its standard `error`;
        - `coherence`, the likeness of the aligned coda to the reference;
        - `lag_shift` in seconds, positive for later lags, with its `lag_shift_error`. It shows a clock error;
        - `reason`, which says why a value is NaN.

        `network_dvv`, `network_error` and `network_count` are over (source, technique, band, time), and the
        `reference` is over (source, pair, component, lag).

    References
    ----------
    Hadziioannou et al. (2011).
    """
    options = DvvSettings.parse(settings, "dvv")
    sources = [correlations] if denoised is None else [correlations, denoised]
    indexes = [require_correlations(source, "dvv")[0].indexes for source in sources]
    for dim in indexes[0] if denoised is not None else ():
        if not indexes[0][dim].equals(indexes[1].get(dim)):
            raise UsageError(f"correlations and denoised differ along `{dim}`.\nSelect the same part of both.")
    reference = build_reference([between(source, options.reference, "dvv.reference") for source in sources], options)
    values = measure_intervals(sources, reference, options, with_labels(correlations))
    return joined(values, mean_over_network(values), reference)


def build_reference(sources: Sequence[xr.Dataset], settings: DvvSettings) -> xr.Dataset:
    """The mean of the reference days, weighted by their windows: a sum over time."""
    arrays = [array for source in sources for array in require_correlations(source, "dvv", settings.reference)]
    coords = {"source": np.array(SOURCES[: len(sources)], object)}
    return map_blocks("dvv-reference", _reference_sums, arrays, ["pair"], REFERENCE, coords, "time", _reference_mean)


def measure_intervals(
    sources: Sequence[xr.Dataset], reference: xr.Dataset, settings: DvvSettings, pairs: xr.Dataset, first: int = 0
) -> xr.Dataset:
    """Each interval from the index `first` on, against `build_reference`. The settings must suit all of `pairs`."""
    raw = with_labels(sources[0])
    bands = tuple(designs(raw, pairs, settings))
    span, in_reference = settings.moving_stack * interval_of(raw, "dvv"), on_days(raw, settings.reference)
    arrays = []
    for source in sources:
        ccf, windows = require_correlations(source, "dvv")
        if settings.moving_stack == 1:
            arrays += [array.isel(time=slice(first, None)) if first else array for array in (ccf, windows)]
            continue
        mean = partial(moving_mean, ccf, windows, seconds_of(raw, "dvv"), span=span, first=first)
        current = mean(np.ones_like(in_reference))
        arrays += [*current, *(current if in_reference.all() else mean(in_reference)), windows[..., first:]]
    coda = coda_windows(raw, settings, float(raw.variables["lag"].values[-1]))
    arrays += [*(reference[name] for name in REFERENCE), xr.DataArray(coda, dims=("pair", "edge"))]
    arrays += [xr.DataArray(in_reference[first:], dims="time")]
    coords = {
        "technique": np.array(settings.methods, object),
        "time": raw.variables["time"][first:],
        **band_axis([design.band for design in bands], "Hz"),
    }
    result = map_blocks("dvv", partial(_measure, bands=bands), arrays, ["pair", "time"], OUTPUTS, coords)
    return result.assign_attrs(history(sources[-1], "dvv", settings.model_dump(mode="json")))


def mean_over_network(values: xr.Dataset) -> xr.Dataset:
    """The mean of `dvv` over pairs and components, weighted by 1 / `error` squared: a sum over pairs."""
    kernel = partial(network_sums, axis=(DIMS.index("pair"), DIMS.index("component")))
    arrays = [values["dvv"], values["error"]]
    return map_blocks("dvv-network", kernel, arrays, ["time"], NETWORK, summed="pair", then=network_mean)


def steps(settings: DvvSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    axes, correlations = pipeline.axes, pipeline.step("correlations")
    days = correlations.days or 1
    starts = axes.first_day + np.flatnonzero(axes.live.any(axis=0)) // days * days
    live = xr.Dataset(coords={"time": starts.astype("datetime64[D]").astype("datetime64[ns]")})
    between(live, settings.reference, "dvv.reference")  # refused here, before the filter does so under its own key
    inputs, variables = ["correlations", "denoised"][: 1 + pipeline.has("denoised")], ("ccf", "windows")
    interval = correlations.settings.get("interval", DAY)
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
            settings=settings.for_fingerprint(only={"reference"}),
            rows="pair",
            days=None,
            needs=tuple(Need(name, variables, dates=settings.reference, sparse=True) for name in inputs),
        ),
        step(
            "dvv",
            build=values,
            settings=settings.for_fingerprint(),
            coordinates=("distance",) if settings.coda_velocity else (),
            rows="pair",
            days=days,
            needs=(*(Need(name, variables, before=before) for name in inputs), Need("dvv_reference")),
            counts=_counts,
            advice="Choose days for dvv.reference on which the pairs have correlations. For values at the edge of the "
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


def _reference_sums(*blocks: NDArray) -> Sequence[NDArray]:
    """Takes `ccf` and `windows` of each source in turn."""
    sources = [(ccf, usable(ccf, windows)) for ccf, windows in zip(blocks[::2], blocks[1::2], strict=True)]
    totals = [weighted_sum(ccf, windows) for ccf, windows in sources]
    return np.array(totals), np.array([windows.sum(axis=-1, dtype=np.int32) for _, windows in sources])


def _reference_mean(total: NDArray, windows: NDArray) -> Sequence[NDArray]:
    return mean_of(total, windows), windows


def _measure(*blocks: NDArray, bands: Sequence[Design]) -> Sequence[NDArray]:
    """Takes the blocks of each source in turn, as `_current_and_shared` does, and then four that serve all."""
    *of_sources, reference, reference_windows, coda, in_reference = blocks
    n_sources, (n_pairs, n_components, n_times, _) = len(reference), of_sources[0].shape
    shape = (n_sources, len(bands[0].techniques), len(bands), n_pairs * n_components, n_times)
    values, reasons = np.empty((len(QUANTITIES), *shape), np.float32), np.empty(shape, np.uint8)
    coda, each = np.repeat(coda, n_components, axis=0), len(of_sources) // n_sources
    for i in range(n_sources):
        own = [reference[i], reference_windows[i], *of_sources[each * i : each * (i + 1)]]
        by_row = [block.reshape(-1, *block.shape[2:]) for block in own]
        means = *_current_and_shared(in_reference, *by_row[2:]), Mean(*by_row[:2])
        for j, design in enumerate(bands):
            values[:, i, :, j], reasons[i, :, j] = measure(*means, coda, design)
    # A pair without reference days has no filter either, and so no denoised intervals.
    reasons[1:, reasons[0] == Reason.EMPTY_REFERENCE] = Reason.EMPTY_REFERENCE
    return [array.reshape(*shape[:3], n_pairs, n_components, n_times) for array in (*values, reasons)]


def _current_and_shared(in_reference: NDArray, ccf: NDArray, windows: NDArray, *moving: NDArray) -> tuple[Mean, Mean]:
    """The traces to measure, and the part of each that is also in the reference.

    A moving stack brings that part and its windows along, and the windows of its last interval, without which it
    gives no value.
    """
    if not moving:
        return Mean(ccf, windows), Mean(ccf, windows * in_reference)
    shared, shared_windows, last_windows = moving
    return Mean(ccf, windows * (last_windows > 0)), Mean(shared, shared_windows)


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    counts = np.bincount(block["reason"].ravel(), minlength=len(Reason)).tolist()
    rejected = {
        f"rejected ({why.name.lower().replace('_', ' ')})": counts[why] for why in Reason if why > Reason.ACCEPTED
    }
    return {KEPT: counts[Reason.ACCEPTED], **rejected}
