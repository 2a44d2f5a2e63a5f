"""Correlations -> symmetry: arrivals that both sides share, followed through time (Sabra et al., 2006)."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import (
    CORRELATION_DIMS,
    band_of,
    interval_of,
    require_correlations,
    require_lags,
    seconds_of,
)
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, chunks_of, history, joined, map_blocks
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.symmetry.arrivals import Criteria, find_arrivals
from ambient_dask.methods.symmetry.emergence import emergence_sums, predicted_noise, stack_lengths
from ambient_dask.methods.symmetry.settings import SymmetrySettings
from ambient_dask.methods.symmetry.sides import Analysis
from ambient_dask.methods.symmetry.tracking import track
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.signal.means import mean_of
from ambient_dask.units import DAY

NOISE_FROM = 0.7  # of the maximum lag: the default noise window is the paper's 70 to 100 s, to scale

PICK_DIMS = ("pair", "component", "time", "pick")
TRACK_DIMS = ("pair", "component", "time", "arrival")
AVERAGING_DIMS = ("pair", "component", "averaging")
PANELS = {
    "symmetry": Output(
        CORRELATION_DIMS, attrs={"long_name": "correlation coefficient R of the two sides", "units": "1"}
    ),
    "snr": Output(
        CORRELATION_DIMS, attrs={"long_name": "envelope of the weaker side over the noise's standard deviation"}
    ),
}
PICKS = {
    "pick_time": Output(PICK_DIMS, attrs={"long_name": "peak of a symmetric arrival's envelope", "units": "s"}),
    "pick_phase": Output(PICK_DIMS, attrs={"long_name": "phase at pick_time", "units": "degrees"}),
    "pick_frequency": Output(PICK_DIMS, attrs={"long_name": "frequency at pick_time", "units": "Hz"}),
}
TRACKS = {
    "arrival_time": Output(TRACK_DIMS, attrs={"long_name": "lag of a tracked arrival", "units": "s"}),
    "dvv": Output(TRACK_DIMS, attrs={"units": "1", "sign": "-dt/t since the first sighting: positive means faster"}),
}
EMERGENCE = {
    "mean_symmetry": Output((*AVERAGING_DIMS, "lag"), attrs={"long_name": "mean R of stacks of this length"}),
    "noise": Output(AVERAGING_DIMS, attrs={"long_name": "mean standard deviation in the noise window"}),
    "stacks": Output(AVERAGING_DIMS, np.int32, {"long_name": "distinct stacks of this length"}),
}


@takes_keys_of(SymmetrySettings, "symmetry")
def measure_symmetry(
    correlations: xr.Dataset,
    *,
    band: Sequence[float] | None = None,
    noise_window: Sequence[float] | None = None,
    min_symmetry: float = 0.9,
    min_snr: float = 4,
    max_arrivals: int = 8,
    max_jump: float | None = None,
) -> xr.Dataset:
    """Find the arrivals that are alike on both sides of each correlation, and track them through time. Lazy.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate`. The paper's are hourly.
    band
        The lowest and the highest frequency, in Hz. By default those of the correlations. The two sides are compared
        in a sliding window of 2 / bandwidth seconds.
    noise_window
        The first and the last of the lags that hold only noise, in seconds. By default the last 30 % of each side.
    min_symmetry
        The correlation coefficient of the two sides that an arrival must exceed, between 0 and 1.
    min_snr
        How many standard deviations of the noise the envelope of an arrival must reach, on both sides.
    max_arrivals
        The most arrivals that are picked in an interval, and the most tracks that are kept. Up to 64.
    max_jump
        Seconds by which an arrival may move from one sighting to the next. By default 1 / bandwidth.

    Returns
    -------
    xarray.Dataset
        Over pair and component, and for lags from zero up:

        - `symmetry`, from -1 to 1, and `snr` (time, lag);
        - `pick_time` in seconds, `pick_phase` in degrees and `pick_frequency` in Hz (time, pick), the strongest first;
        - `arrival_time` in seconds and `dvv` (time, arrival) of each track. `dvv` = -dt/t since its first sighting, a
          fraction that is positive for a faster medium;
        - `mean_symmetry` (averaging, lag), `noise` and the count of `stacks` (averaging). `averaging` is the length T
          of a stack in seconds, and has the coordinate `predicted_noise` = 1 / sqrt(2 B T) for the bandwidth B.

    References
    ----------
    Sabra et al. (2006).

    Examples
    --------
    The direct Rayleigh wave of the example travels both ways, at 3 km/s.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> result = ad.measure_symmetry(examples.correlations(), band=(0.05, 0.25), max_arrivals=1).compute()
    >>> velocity = result.distance / result.arrival_time.sel(component="ZZ")
    >>> round(float(velocity.median()), 1)
    3.0
    """
    options = SymmetrySettings.from_arguments(locals(), "symmetry")
    picks = pick_arrivals(correlations, options)
    return joined(picks, track_arrivals(picks, options), measure_emergence(correlations, options))


def pick_arrivals(correlations: xr.Dataset, settings: SymmetrySettings) -> xr.Dataset:
    """The symmetry and the picks of each interval: a map over blocks."""
    ccf, _ = require_correlations(correlations, "symmetry")
    analysis = _analysis(correlations, settings)
    criteria = Criteria(
        min_symmetry=settings.min_symmetry,
        min_snr=settings.min_snr,
        max_arrivals=settings.max_arrivals,
    )
    result = map_blocks(
        "symmetry",
        partial(find_arrivals, analysis=analysis, criteria=criteria),
        [ccf],
        over=["pair", "time"],
        outputs=PANELS | PICKS,
        coords={"lag": _lags_from_zero(ccf), "pick": np.arange(settings.max_arrivals)},
    )
    attrs = history(correlations, "symmetry", settings.model_dump(mode="json"))
    return result.assign_attrs(attrs, band=list(analysis.band), min_symmetry=settings.min_symmetry)


def track_arrivals(picks: xr.Dataset, settings: SymmetrySettings) -> xr.Dataset:
    """The picks of all intervals, joined into tracks: a map over pairs."""
    low, high = picks.attrs["band"]
    max_jump = settings.max_jump or 1 / (high - low)
    return map_blocks(
        "symmetry-tracks",
        partial(track, max_jump=max_jump),
        [picks.pick_time, picks.pick_phase, picks.pick_frequency],
        over=["pair"],
        outputs=TRACKS,
        coords={"arrival": np.arange(settings.max_arrivals)},
    )


def measure_emergence(correlations: xr.Dataset, settings: SymmetrySettings) -> xr.Dataset:
    """The symmetry and the noise of stacks from one interval up to a day: a sum over days."""
    ccf, _ = require_correlations(correlations, "symmetry")
    analysis = _analysis(correlations, settings)
    interval = interval_of(correlations, "symmetry")
    seconds = seconds_of(correlations, "symmetry")
    interval_numbers = xr.DataArray(seconds // interval, dims="time")

    lengths = stack_lengths(interval)
    averaging = np.array(lengths, float) * interval
    return map_blocks(
        "symmetry-emergence",
        partial(emergence_sums, lengths=lengths, analysis=analysis),
        [_in_whole_days(ccf, days=seconds // DAY), interval_numbers],
        over=["pair"],
        outputs=EMERGENCE,
        coords={
            "lag": _lags_from_zero(ccf),
            "averaging": ("averaging", averaging, {"units": "s"}),
            "predicted_noise": ("averaging", predicted_noise(analysis.band, averaging)),
        },
        summed="time",
        then=_means,
    )


def steps(settings: SymmetrySettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    step = partial(Step, stage="symmetry", store="symmetry.zarr", rows="pair")
    return [
        step(
            name="symmetry",
            build=lambda _, correlations: pick_arrivals(correlations, settings),
            settings=settings.for_fingerprint(without=["max_jump"]),
            days=pipeline.step("correlations").days,
            needs=(Need("correlations", variables=("ccf",)),),
            counts=_counts,
            advice="Check that the correlations hold symmetry.band.",
        ),
        # A track depends on all that came before, so one block holds all of `time`. The picks that it reads are small.
        step(
            name="symmetry_tracks",
            build=lambda _, picks: track_arrivals(picks, settings),
            settings=settings.for_fingerprint(only=["max_jump"]),
            days=None,
            needs=(Need("symmetry", variables=tuple(PICKS)),),
        ),
        step(
            name="symmetry_emergence",
            build=lambda _, correlations: measure_emergence(correlations, settings),
            settings=settings.for_fingerprint(only=["band", "noise_window"]),
            days=None,
            needs=(Need("correlations", variables=("ccf",), sparse=True),),
        ),
    ]


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    """The correlations of a block that were examined, and the picks on them."""
    examined = np.isfinite(block["symmetry"]).any(axis=-1)
    picked = np.isfinite(block["pick_time"])
    return {KEPT: int(examined.sum()), "symmetric arrivals": int(picked.sum())}


def _analysis(correlations: xr.Dataset, settings: SymmetrySettings) -> Analysis:
    """The band and the noise window, with their defaults filled in, and checked against the lags."""
    rate = require_lags(correlations, "symmetry")
    max_lag = float(correlations.lag.values[-1])
    low, high = band_of(correlations, "symmetry.band", settings.band, rate)
    bandwidth = high - low

    # Each side must hold two sliding windows.
    if max_lag < 4 / bandwidth:
        raise UsageError(
            f"symmetry.band of {low:g} to {high:g} Hz needs lags of {4 / bandwidth:.3g} s, and the maximum lag is "
            f"{max_lag:g} s.\nWiden the band, or raise correlate.max_lag."
        )

    first, last = settings.noise_window or (NOISE_FROM * max_lag, max_lag)
    ends_too_late = last > max_lag * (1 + 1e-6)  # beyond the rounding of the lags
    too_short = last - first < 1 / bandwidth
    if ends_too_late or too_short:
        raise UsageError(
            f"symmetry.noise_window is {first:g} to {last:g} s, but must last {1 / bandwidth:.3g} s or more and end "
            f"by the maximum lag of {max_lag:g} s.\nChange the window, or raise correlate.max_lag."
        )
    return Analysis(rate=rate, band=(low, high), noise_window=(first, last))


def _in_whole_days(ccf: xr.DataArray, days: NDArray) -> xr.DataArray:
    """With the end of each chunk of `time` moved on to midnight, which no stack crosses. Takes the day of each time."""
    last_in_chunk = np.cumsum(chunks_of(ccf, "time")) - 1
    ends = np.unique(np.searchsorted(days, days[last_in_chunk], side="right"))
    sizes = np.diff(ends, prepend=0)
    return ccf.chunk(time=tuple(sizes.tolist()))


def _lags_from_zero(ccf: xr.DataArray) -> tuple:
    """The coordinate `lag` of the results."""
    zero_lag = ccf.sizes["lag"] // 2
    return "lag", ccf.lag.values[zero_lag:], {"units": "s"}


def _means(symmetry: NDArray, noise: NDArray, stacks: NDArray) -> Sequence[NDArray]:
    """The variables of `EMERGENCE`, from the finished sums."""
    return mean_of(symmetry, stacks), mean_of(noise, stacks), stacks
