"""Correlations -> symmetry: arrivals that both sides share, followed through time (Sabra et al., 2006)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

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
from ambient_dask.methods.symmetry.arrivals import Picking, emergence_sums, examine
from ambient_dask.methods.symmetry.settings import SymmetrySettings
from ambient_dask.methods.symmetry.tracking import track
from ambient_dask.signal.means import mean_of
from ambient_dask.units import DAY

PICK_DIMS, TRACK_DIMS = (*CORRELATION_DIMS[:3], "pick"), (*CORRELATION_DIMS[:3], "arrival")
AVERAGING_DIMS = ("pair", "component", "averaging")
PANELS = {
    "symmetry": Output(
        CORRELATION_DIMS, attrs={"long_name": "likeness of the causal and acausal sides, R", "units": "1"}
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


def measure_symmetry(correlations: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Find the arrivals that are alike on both sides of each correlation, and track them through time. Lazy.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate`. The paper's are hourly.
    **settings
        The keys of the table ``[symmetry]``, such as `band` in Hz, `min_symmetry`, and `noise_window` in seconds.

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
    """
    options = SymmetrySettings.parse(settings, "symmetry")
    picks = pick_arrivals(correlations, options)
    return joined(picks, track_arrivals(picks, options), emergence(correlations, options))


def pick_arrivals(correlations: xr.Dataset, settings: SymmetrySettings) -> xr.Dataset:
    """The symmetry and the picks of each interval: a map over blocks."""
    ccf, _ = require_correlations(correlations, "symmetry")
    picking = _picking(correlations, settings)
    coords = {"lag": _one_side(ccf), "pick": np.arange(settings.max_arrivals)}
    result = map_blocks("symmetry", partial(examine, picking=picking), [ccf], ["pair", "time"], PANELS | PICKS, coords)
    attrs = history(correlations, "symmetry", settings.model_dump(mode="json"))
    return result.assign_attrs(attrs, band=list(picking.band), min_symmetry=settings.min_symmetry)


def track_arrivals(picks: xr.Dataset, settings: SymmetrySettings) -> xr.Dataset:
    """The picks of all intervals, joined into tracks: a map over pairs."""
    low, high = picks.attrs["band"]
    kernel = partial(track, max_jump=settings.max_jump or 1 / (high - low))
    coords = {"arrival": np.arange(settings.max_arrivals)}
    return map_blocks("symmetry-tracks", kernel, [picks[name] for name in PICKS], ["pair"], TRACKS, coords)


def emergence(correlations: xr.Dataset, settings: SymmetrySettings) -> xr.Dataset:
    """The symmetry and the noise of stacks from one interval up to a day: a sum over days."""
    ccf, _ = require_correlations(correlations, "symmetry")
    picking, interval = _picking(correlations, settings), interval_of(correlations, "symmetry")
    seconds, per_day = seconds_of(correlations, "symmetry"), 1 if DAY % interval else DAY // interval
    lengths = [1]  # in intervals: whole parts of a day, each at least twice the last
    for length in range(2, per_day + 1):
        if per_day % length == 0 and length >= 2 * lengths[-1]:
            lengths.append(length)
    # No stack crosses midnight, so the chunks are moved to end there.
    days = seconds // DAY
    ends = np.unique(np.searchsorted(days, days[np.cumsum(chunks_of(ccf, "time")) - 1], side="right"))
    ccf = ccf.chunk(time=tuple(np.diff(ends, prepend=0).tolist()))
    averaging = np.array(lengths, float) * interval
    coords = {
        "lag": _one_side(ccf),
        "averaging": ("averaging", averaging, {"units": "s"}),
        "predicted_noise": ("averaging", (2 * np.diff(picking.band) * averaging) ** -0.5),
    }
    kernel = partial(emergence_sums, lengths=tuple(lengths), picking=picking)
    slots = xr.DataArray(seconds // interval, dims="time")
    return map_blocks("symmetry-emergence", kernel, [ccf, slots], ["pair"], EMERGENCE, coords, "time", _means)


def steps(settings: SymmetrySettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    days = pipeline.step("correlations").days
    step, own = partial(Step, stage="symmetry", store="symmetry.zarr", rows="pair"), settings.for_fingerprint()
    return [
        step(
            "symmetry",
            build=lambda _, correlations: pick_arrivals(correlations, settings),
            settings={key: value for key, value in own.items() if key != "max_jump"},
            days=days,
            needs=(Need("correlations", ("ccf",)),),
            counts=lambda block: {
                KEPT: int(np.isfinite(block["symmetry"]).any(axis=-1).sum()),
                "symmetric arrivals": int(np.isfinite(block["pick_time"]).sum()),
            },
            advice="Check that the correlations hold symmetry.band.",
        ),
        # A track depends on all that came before, so one block holds all of `time`. The picks that it reads are small.
        step(
            "symmetry_tracks",
            build=lambda _, picks: track_arrivals(picks, settings),
            settings={"max_jump": settings.max_jump},
            days=None,
            needs=(Need("symmetry", tuple(PICKS)),),
        ),
        step(
            "symmetry_emergence",
            build=lambda _, correlations: emergence(correlations, settings),
            settings={key: own[key] for key in ("band", "noise_window")},
            days=None,
            needs=(Need("correlations", ("ccf",), sparse=True),),
        ),
    ]


def _picking(correlations: xr.Dataset, settings: SymmetrySettings) -> Picking:
    rate, max_lag = require_lags(correlations, "symmetry"), float(correlations.lag.values[-1])
    low, high = band = band_of(correlations, "symmetry.band", settings.band, rate)
    first, last = settings.noise_window or (0.7 * max_lag, max_lag)
    if max_lag < 4 / (high - low):
        raise UsageError(
            f"symmetry.band of {low:g} to {high:g} Hz needs lags of {4 / (high - low):.3g} s, and the maximum lag is "
            f"{max_lag:g} s.\nWiden the band, or raise correlate.max_lag."
        )
    if last > max_lag * (1 + 1e-6) or last - first < 1 / (high - low):
        raise UsageError(
            f"symmetry.noise_window is {first:g} to {last:g} s, but must last {1 / (high - low):.3g} s or more and end "
            f"by the maximum lag of {max_lag:g} s.\nChange the window, or raise correlate.max_lag."
        )
    return Picking(rate, band, (first, last), settings.min_symmetry, settings.min_snr, settings.max_arrivals)


def _one_side(ccf: xr.DataArray) -> tuple:
    return "lag", ccf.lag.values[ccf.sizes["lag"] // 2 :], {"units": "s"}


def _means(likeness: NDArray, noise: NDArray, count: NDArray) -> Sequence[NDArray]:
    return mean_of(likeness, count), mean_of(noise, count), count
