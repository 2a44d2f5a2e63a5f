"""Correlations and denoised -> dvv: changes of velocity in the coda (Hadziioannou et al., 2011)."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from math import ceil
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import band_axis, between, interval_of, on_days, require_correlations, seconds_of
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, flag_attributes, history, joined, map_blocks, with_labels
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.step import KEPT, Need, Part, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.dvv.comparison import Design, Measurement, Reason
from ambient_dask.methods.dvv.design import coda_windows, designs, max_lag_of
from ambient_dask.methods.dvv.measurement import Mean, Source, measure_block
from ambient_dask.methods.dvv.moving_stack import moving_mean
from ambient_dask.methods.dvv.network import NetworkMean, NetworkSums, network_mean, network_sums
from ambient_dask.methods.dvv.settings import DvvSettings
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.signal.means import mean_of, usable, weighted_sum
from ambient_dask.units import DAY

SOURCES = ("raw", "denoised")
DIMS = ("source", "technique", "band", "pair", "component", "time")
NETWORK_DIMS = ("source", "technique", "band", "time")
REFERENCE_DIMS = ("source", "pair", "component", "lag")
FRACTION = {"units": "1", "sign": "dv/v = -dt/t, as a fraction: positive means faster than the reference"}
# In the order of the fields of `Measurement`.
OUTPUTS = {
    "dvv": Output(DIMS, attrs={"long_name": "relative change of velocity", **FRACTION}),
    "error": Output(DIMS, attrs={"long_name": "standard error of dvv", "units": "1"}),
    "coherence": Output(DIMS, attrs={"long_name": "likeness of the aligned coda to the reference", "units": "1"}),
    "lag_shift": Output(DIMS, attrs={"units": "s", "sign": "positive means later lags: B's clock gains on A's"}),
    "lag_shift_error": Output(DIMS, attrs={"long_name": "standard error of lag_shift", "units": "s"}),
    "reason": Output(DIMS, np.uint8, {"long_name": "why dvv is there or not", **flag_attributes(Reason)}),
}
# In the order of the fields of `NetworkMean`.
NETWORK = {
    "network_dvv": Output(NETWORK_DIMS, attrs={"long_name": "weighted mean over pairs and components", **FRACTION}),
    "network_error": Output(NETWORK_DIMS, attrs={"long_name": "standard error of network_dvv", "units": "1"}),
    "network_count": Output(NETWORK_DIMS, np.int32, {"long_name": "values in network_dvv"}),
}
REFERENCE = {
    "reference": Output(REFERENCE_DIMS, attrs={"long_name": "mean correlation of the reference days"}),
    "reference_windows": Output(REFERENCE_DIMS[:3], np.int32, {"long_name": "good windows in the reference"}),
}


@takes_keys_of(DvvSettings, "dvv")
def measure_dvv(
    correlations: xr.Dataset,
    denoised: xr.Dataset | None = None,
    *,
    methods: str | Sequence[str] = ("stretching", "mwcs"),
    band: Sequence[float] | Sequence[Sequence[float]] | None = None,
    coda: Sequence[float] | None = None,
    coda_velocity: float | None = None,
    sides: Literal["both", "causal", "acausal"] = "both",
    moving_stack: int = 1,
    reference: Sequence[date | str] | None = None,
    max_dvv: float = 0.02,
    max_shift: float | None = None,
    min_coherence: float = 0,
    error: Literal["calibrated", "weaver"] = "calibrated",
    mwcs_window: float | None = None,
    mwcs_step: float | None = None,
) -> xr.Dataset:
    """The relative change of velocity of each pair and interval, and its mean over the network. Lazy.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate` or `read_correlations`.
    denoised
        The same correlations after `denoise`, to be measured as a second `source`. By default only `raw` is measured.
    methods
        The techniques: ``"stretching"``, ``"mwcs"`` (moving-window cross-spectra), or both.
    band
        The lowest and the highest frequency in Hz, or a list of such bands. The band-pass has half its gain at these
        frequencies. By default, the band of the correlations.
    coda
        The first and the last lag of the coda, in seconds. By default, from a sixth of the maximum lag to its end.
    coda_velocity
        In km/s. With it, `coda` counts from each pair's distance over this velocity, and by default runs from there
        to the maximum lag. By default, `coda` counts from zero lag.
    sides
        Whether to use the positive lags (``"causal"``), the negative ones (``"acausal"``), or both.
    moving_stack
        The number of intervals that are stacked for each value. A value is dated by the last, which must have data.
    reference
        The first and the last of the days whose mean is the reference. By default, all.
    max_dvv
        The search for dv/v runs from minus to plus this fraction, which is at most 0.1.
    max_shift
        The search for a clock error runs from minus to plus this many seconds. Zero fits none. By default, the
        central period of the band, and at least 1 s.
    min_coherence
        Values whose `coherence` does not exceed this are rejected. From 0 to below 1.
    error
        ``"calibrated"`` takes the error of dv/v from the residual of the fit, and ``"weaver"`` from equation 7 of
        Hadziioannou et al. (2011).
    mwcs_window
        The length of the windows of MWCS, in seconds. By default 8 / bandwidth, and at most half the coda.
    mwcs_step
        The seconds from one such window to the next. By default, half a window.

    Returns
    -------
    xarray.Dataset
        Over (source, technique, band, pair, component, time):

        - `dvv` = -dt/t, a fraction that is positive for a faster medium, with its standard `error`;
        - `coherence`: the correlation coefficient of the aligned coda and the reference for stretching, and the mean
          coherence of the windows for MWCS;
        - `lag_shift` in seconds, positive for later lags, with its `lag_shift_error`. It shows a clock error;
        - `reason`, which says why a value is NaN.

        `network_dvv`, `network_error` and `network_count` are over (source, technique, band, time), and the
        `reference` is over (source, pair, component, lag).

    References
    ----------
    Hadziioannou, Larose, Baig, Roux and Campillo (2011).

    Examples
    --------
    The medium of the example slows by 0.2 % on the third of four days.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> result = ad.measure_dvv(examples.correlations(), band=(0.34, 0.44), coda=(20, 190))
    >>> percent = 100 * result.network_dvv.sel(source="raw", technique="stretching").squeeze().values
    >>> round(float(percent[2:].mean() - percent[:2].mean()), 1)
    -0.2
    """
    settings = DvvSettings.from_arguments(locals(), "dvv")
    require_correlations(correlations, "dvv")
    sources = [correlations]
    if denoised is not None:
        _require_same_labels(correlations, denoised)
        sources.append(denoised)
    reference_days = [between(source, settings.reference, "dvv.reference") for source in sources]
    references = build_reference(reference_days, settings)
    values = measure_intervals(sources, references, settings, pairs=with_labels(correlations))
    return joined(values, mean_over_network(values), references)


def build_reference(sources: Sequence[xr.Dataset], settings: DvvSettings) -> xr.Dataset:
    """The mean of the reference days of each source, weighted by their windows: a sum over time."""
    arrays: list[xr.DataArray] = []
    for source in sources:
        arrays.extend(require_correlations(source, "dvv", settings.reference))
    return map_blocks(
        "dvv-reference",
        _reference_sums,
        arrays,
        over=["pair"],
        outputs=REFERENCE,
        coords={"source": np.array(SOURCES[: len(sources)], object)},
        summed="time",
        then=_reference_mean,
    )


def measure_intervals(
    sources: Sequence[xr.Dataset], reference: xr.Dataset, settings: DvvSettings, pairs: xr.Dataset, first: int = 0
) -> xr.Dataset:
    """The intervals of each source against its reference: a map over blocks.

    Parameters
    ----------
    sources
        The raw correlations, and perhaps the denoised ones.
    reference
        From `build_reference`.
    settings
        The table [dvv].
    pairs
        The coordinates of all pairs that the settings must suit, also of those that are not in `sources`.
    first
        The index along `time` of the first interval to measure. Earlier ones serve only the moving stack.
    """
    raw = with_labels(sources[0])
    bands = tuple(designs(raw, pairs, settings))
    span = settings.moving_stack * interval_of(raw, "dvv")
    in_reference = on_days(raw, settings.reference)

    # The inputs of `_measure`, by name.
    inputs: dict[str, xr.DataArray] = {}
    for name, source in zip(SOURCES, sources, strict=False):
        if settings.moving_stack == 1:
            arrays = _single_intervals(source, first)
        else:
            arrays = _moving_stacks(source, seconds_of(raw, "dvv"), in_reference, span, first)
        inputs |= {f"{name}.{key}": array for key, array in arrays.items()}
    inputs["reference"] = reference["reference"]
    inputs["reference_windows"] = reference["reference_windows"]
    inputs["coda"] = xr.DataArray(coda_windows(raw, settings, max_lag_of(raw)), dims=("pair", "edge"))
    inputs["in_reference"] = xr.DataArray(in_reference[first:], dims="time")

    coords = {
        "technique": np.array(settings.methods, object),
        "time": raw.variables["time"][first:],
        **band_axis([design.band for design in bands], "Hz"),
    }
    kernel = partial(_measure, names=tuple(inputs), bands=bands)
    result = map_blocks("dvv", kernel, list(inputs.values()), over=["pair", "time"], outputs=OUTPUTS, coords=coords)
    return result.assign_attrs(history(sources[-1], "dvv", settings.model_dump(mode="json")))


def mean_over_network(values: xr.Dataset) -> xr.Dataset:
    """The mean of `dvv` over pairs and components, weighted by 1 / `error` squared: a sum over pairs."""
    return map_blocks(
        "dvv-network",
        partial(network_sums, axis=(DIMS.index("pair"), DIMS.index("component"))),
        [values["dvv"], values["error"]],
        over=["time"],
        outputs=NETWORK,
        summed="pair",
        then=_network_mean,
    )


def steps(settings: DvvSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project: the reference, the values of each pair, and their mean over the network."""
    axes = pipeline.axes
    correlations = pipeline.step("correlations")
    days = correlations.days or 1

    # Reference days without data are refused here, before the phase coherence filter does so under its own key.
    days_with_data = np.flatnonzero(axes.live.any(axis=0))
    block_starts = (axes.first_day + days_with_data // days * days).astype("datetime64[D]")
    between(xr.Dataset(coords={"time": block_starts.astype("datetime64[ns]")}), settings.reference, "dvv.reference")

    source_steps = ["correlations", "denoised"] if pipeline.has("denoised") else ["correlations"]
    variables = ("ccf", "windows")
    # A moving stack reaches back into the days before its block.
    interval = correlations.settings.get("interval", DAY)
    days_before = ceil((settings.moving_stack - 1) * interval / DAY)
    source_needs = [Need(name, variables, before=days_before) for name in source_steps]

    def build_values(part: Part, *datasets: xr.Dataset) -> xr.Dataset:
        *sources, reference = datasets
        first = int(np.searchsorted(sources[0].time.values, day_axis(part.days)[0]))
        return measure_intervals(sources, reference, settings, pairs=axes.pairs, first=first)

    return [
        Step(
            name="dvv_reference",
            stage="dvv",
            store="dvv.zarr",
            build=lambda _, *sources: build_reference(sources, settings),
            settings=settings.for_fingerprint(only={"reference"}),
            rows="pair",
            days=None,
            needs=tuple(Need(name, variables, dates=settings.reference, sparse=True) for name in source_steps),
        ),
        Step(
            name="dvv",
            stage="dvv",
            store="dvv.zarr",
            build=build_values,
            settings=settings.for_fingerprint(),
            coordinates=("distance",) if settings.coda_velocity else (),
            rows="pair",
            days=days,
            needs=(*source_needs, Need("dvv_reference")),
            counts=_counts,
            advice="Choose days for dvv.reference on which the pairs have correlations. For values at the edge of the "
            "search, raise dvv.max_dvv or dvv.max_shift. For incoherent ones, raise dvv.moving_stack.",
        ),
        Step(
            name="network_dvv",
            stage="dvv",
            store="dvv.zarr",
            build=lambda _, values: mean_over_network(values),
            settings={},
            rows=None,
            days=days,
            needs=(Need("dvv", ("dvv", "error")),),
        ),
    ]


def _require_same_labels(correlations: xr.Dataset, denoised: xr.Dataset) -> None:
    raw_ccf, _ = require_correlations(correlations, "dvv")
    denoised_ccf, _ = require_correlations(denoised, "dvv")
    for dim, labels in raw_ccf.indexes.items():
        if not labels.equals(denoised_ccf.indexes.get(dim)):
            raise UsageError(f"correlations and denoised differ along `{dim}`.\nSelect the same part of both.")


def _single_intervals(source: xr.Dataset, first: int) -> dict[str, xr.DataArray]:
    """The correlations from the index `first` on, and their windows."""
    ccf, windows = require_correlations(source, "dvv")
    if first:
        ccf = ccf.isel(time=slice(first, None))
        windows = windows.isel(time=slice(first, None))
    return {"ccf": ccf, "windows": windows}


def _moving_stacks(
    source: xr.Dataset, starts: NDArray[np.int64], in_reference: NDArray[np.bool_], span: int, first: int
) -> dict[str, xr.DataArray]:
    """The stacks from the index `first` on, the part of each that is in the reference, and their windows."""
    ccf, windows = require_correlations(source, "dvv")
    stack = partial(moving_mean, ccf, windows, starts=starts, span=span, first=first)
    stack_ccf, stack_windows = stack(counted=np.ones_like(in_reference))
    if in_reference.all():
        shared_ccf, shared_windows = stack_ccf, stack_windows
    else:
        shared_ccf, shared_windows = stack(counted=in_reference)
    return {
        "ccf": stack_ccf,
        "windows": stack_windows,
        "shared_ccf": shared_ccf,
        "shared_windows": shared_windows,
        "last_windows": windows[..., first:],
    }


def _measure(*arrays: NDArray, names: Sequence[str], bands: Sequence[Design]) -> Measurement:
    """Takes one block of each of the inputs of `measure_intervals`, which has these `names`."""
    blocks = dict(zip(names, arrays, strict=True))
    sources = []
    for index, name in enumerate(SOURCES[: len(blocks["reference"])]):
        ccf = blocks[f"{name}.ccf"]
        windows = blocks[f"{name}.windows"]
        if f"{name}.shared_ccf" in blocks:
            # A moving stack gives no value unless its last interval has data.
            current = Mean(ccf, windows * (blocks[f"{name}.last_windows"] > 0))
            shared = Mean(blocks[f"{name}.shared_ccf"], blocks[f"{name}.shared_windows"])
        else:
            # A single interval is in the reference as a whole, or not at all.
            current = Mean(ccf, windows)
            shared = Mean(ccf, windows * blocks["in_reference"])
        reference = Mean(blocks["reference"][index], blocks["reference_windows"][index])
        sources.append(Source(current=current, shared=shared, reference=reference))
    return measure_block(sources, blocks["coda"], bands)


def _reference_sums(*blocks: NDArray) -> Sequence[NDArray]:
    """Takes `ccf` and `windows` of each source in turn. Returns their sums over time, with a first axis of sources."""
    totals = []
    counts = []
    for ccf, windows in zip(blocks[::2], blocks[1::2], strict=True):
        weights = usable(ccf, windows)
        totals.append(weighted_sum(ccf, weights))
        counts.append(weights.sum(axis=-1, dtype=np.int32))
    return np.array(totals), np.array(counts)


def _reference_mean(total: NDArray, windows: NDArray) -> Sequence[NDArray]:
    return mean_of(total, windows), windows


def _network_mean(*sums: NDArray) -> NetworkMean:
    return network_mean(NetworkSums(*sums))


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    """The accepted and the rejected values of a block, for the summary of a run."""
    by_reason = np.bincount(block["reason"].ravel(), minlength=len(Reason)).tolist()
    return {
        KEPT: by_reason[Reason.ACCEPTED],
        "rejected (empty reference)": by_reason[Reason.EMPTY_REFERENCE],
        "rejected (edge of search)": by_reason[Reason.EDGE_OF_SEARCH],
        "rejected (incoherent)": by_reason[Reason.INCOHERENT],
    }
