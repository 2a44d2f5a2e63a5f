"""Stacks -> traveltimes: Rayleigh and Love group times that pass the tests of Baig et al. (2009)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import paths
from ambient_dask.common.paths import SIDES
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, flag_attributes, history, joined, map_blocks
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.traveltimes.picking import Reason, combine, judge, pick_sides
from ambient_dask.methods.traveltimes.settings import TraveltimesSettings

WAVES = {"rayleigh": ("ZZ", "ZR", "RZ", "RR"), "love": ("TT",)}
PAPER_PERIODS = (8.0, 16.0, 24.0, 30.0, 40.0)
DIMS = ("stacking", "pair", "wave", "period")
FLAGS = flag_attributes(Reason)
_SIDE_DIMS = ("stacking", "pair", "component", "side", "period")
OUTPUTS = {
    "traveltime": Output(DIMS, attrs={"units": "s", "long_name": "mean group time of the accepted components"}),
    "reason": Output(DIMS, np.uint8, {"long_name": "the verdict on the component that got furthest", **FLAGS}),
    "component_reason": Output(
        ("stacking", "pair", "component", "period"), np.uint8, {"long_name": "the verdict on each component", **FLAGS}
    ),
    "side_time": Output(_SIDE_DIMS, attrs={"units": "s", "long_name": "time of the envelope's peak, untested"}),
    "side_snr": Output(_SIDE_DIMS, attrs={"long_name": "the envelope's peak over the rms of slower lags"}),
}


def measure_traveltimes(stacks: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Pick group traveltimes on both sides of each stack, and keep those that pass every test. Lazy.

    Parameters
    ----------
    stacks
        `ccf` (stacking, pair, component, lag) with the coordinate `distance` in km, as from `stack`. Rayleigh times
        come from whichever of ZZ, ZR, RZ and RR it has, and Love times from TT.
    **settings
        The keys of the table ``[traveltimes]``, such as `periods` in seconds and `velocities` in km/s.

    Returns
    -------
    xarray.Dataset
        - `traveltime` (stacking, pair, wave, period) in seconds, NaN where rejected, and the `reason`;
        - `component_reason`, and the untested picks `side_time` and `side_snr` (stacking, pair, component, side,
          period). The causal side holds the wave from A to B;
        - `accepted` (stacking, wave, period), the counts of the paper's Table 1.

    References
    ----------
    Baig, Campillo and Brenguier (2009), section 4.1.
    """
    times = pick(stacks, TraveltimesSettings.parse(settings, "traveltimes"))
    return joined(times, count_accepted(times))


def pick(stacks: xr.Dataset, settings: TraveltimesSettings) -> xr.Dataset:
    """All that has the dimension `pair`."""
    ccf, rate = paths.require_stacks(stacks, "traveltimes")
    there = ccf.component.values.tolist()
    components = [component for component in there if any(component in own for own in WAVES.values())]
    if not components:
        raise UsageError(
            f"[traveltimes] needs one of ZZ, ZR, RZ, RR and TT, but the correlations hold only {', '.join(there)}.\n"
            "Add one to correlate.components."
        )
    held = paths.held_periods(stacks, rate)
    usual = paths.round_periods(stacks, rate)
    periods = settings.periods or tuple(p for p in PAPER_PERIODS if usual[0] <= p <= usual[-1]) or usual
    paths.check_periods(periods, stacks, rate, "traveltimes.periods")
    settings = settings.model_copy(update={"periods": periods})
    coords = {"wave": np.array(list(WAVES), object), "side": np.array(SIDES, object), **paths.period_axis(periods)}
    arrays = [paths.with_components(ccf, components, ""), paths.distances(stacks, "traveltimes")]
    kernel = partial(_pick, settings, rate, components, held)
    result = map_blocks("traveltimes", kernel, arrays, ["pair"], OUTPUTS, coords)
    return result.assign_attrs(history(stacks, "traveltimes", settings.model_dump(mode="json")))


def count_accepted(times: xr.Dataset) -> xr.Dataset:
    """A sum over pairs."""
    outputs = {"accepted": Output(("stacking", "wave", "period"), np.int32, {"long_name": "accepted traveltimes"})}
    return map_blocks("traveltimes-count", _count, [times.reason], [], outputs, summed="pair")


def steps(settings: TraveltimesSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    methods = pipeline.step("stacks").settings["methods"]
    paths.distances(pipeline.axes.pairs, "traveltimes")
    common: dict[str, Any] = {"stage": "traveltimes", "store": "traveltimes.zarr", "days": None}
    return [
        Step(
            "traveltimes",
            build=lambda _, stacks: pick(stacks, settings),
            settings=settings.for_fingerprint(),
            coordinates=("distance",),
            rows="pair",
            needs=(Need("stacks", ("ccf",)),),
            counts=partial(_counts, methods),
            **common,
        ),
        Step(
            "traveltime_counts",
            build=lambda _, times: count_accepted(times),
            settings={},
            rows=None,
            needs=(Need("traveltimes", ("reason",)),),
            **common,
        ),
    ]


def _pick(
    settings: TraveltimesSettings,
    rate: float,
    components: Sequence[str],
    held: tuple[float, float],
    ccf: NDArray,
    distance: NDArray,
) -> Sequence[NDArray]:
    periods, distance = np.array(settings.periods), np.broadcast_to(distance[:, None], ccf.shape[:-1]).ravel()
    picks = pick_sides(ccf.reshape(len(distance), -1), distance, rate, periods, settings.velocities, settings.alpha)
    time, snr, at_edge = (own.reshape(*ccf.shape[:-1], 2, -1) for own in picks)
    min_snr = np.where(np.isin(components, WAVES["love"]), settings.min_love_snr, settings.min_rayleigh_snr)[:, None]
    reason = judge(time, snr, at_edge, min_snr, settings.max_asymmetry, settings.min_cycles * periods)
    reason[(reason != Reason.NO_DATA) & ((periods < held[0]) | (periods > held[1]))] = Reason.OUTSIDE_BAND
    members = [np.isin(components, own) for own in WAVES.values()]
    waves = [combine(time.mean(axis=-2)[:, :, own], reason[:, :, own]) for own in members]
    return [*(np.stack(own, axis=2) for own in zip(*waves, strict=True)), reason, time, snr]


def _count(reason: NDArray) -> list[NDArray]:
    return [(reason == Reason.ACCEPTED).sum(axis=1, dtype=np.int32)]


def _counts(methods: Sequence[str], block: Mapping[str, NDArray]) -> dict[str, int]:
    """A stack on which no time passes the tests is a result, and no failure."""
    reason = block["reason"]
    counts = {f"accepted ({m})": int((own == Reason.ACCEPTED).sum()) for m, own in zip(methods, reason, strict=True)}
    failures = [why for why in Reason if why not in (Reason.NO_DATA, Reason.ACCEPTED)]
    rejected = {f"rejected ({why.name.lower().replace('_', ' ')})": int((reason == why).sum()) for why in failures}
    return {KEPT: int(np.count_nonzero(reason)), **counts, **rejected}
