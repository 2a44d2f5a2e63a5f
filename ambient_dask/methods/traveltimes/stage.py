"""Stacks -> traveltimes: Rayleigh and Love group times that pass the tests of Baig et al. (2009)."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import paths
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, flag_attributes, history, joined, map_blocks
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.traveltimes.picking import WAVES, Limits, Reason, Search, traveltimes
from ambient_dask.methods.traveltimes.settings import TraveltimesSettings
from ambient_dask.settings.arguments import takes_keys_of

PAPER_PERIODS = (8.0, 16.0, 24.0, 30.0, 40.0)  # seconds

WAVE_DIMS = ("stacking", "pair", "wave", "period")
COMPONENT_DIMS = ("stacking", "pair", "component", "period")
SIDE_DIMS = ("stacking", "pair", "component", "side", "period")
FLAGS = flag_attributes(Reason)
# In the order of the fields of `Traveltimes`.
OUTPUTS = {
    "traveltime": Output(WAVE_DIMS, attrs={"units": "s", "long_name": "mean group time of the accepted components"}),
    "reason": Output(WAVE_DIMS, np.uint8, {"long_name": "the verdict on the component that got furthest", **FLAGS}),
    "component_reason": Output(COMPONENT_DIMS, np.uint8, {"long_name": "the verdict on each component", **FLAGS}),
    "side_time": Output(SIDE_DIMS, attrs={"units": "s", "long_name": "time of the envelope's peak, untested"}),
    "side_snr": Output(SIDE_DIMS, attrs={"long_name": "the envelope's peak over the rms of slower lags"}),
}
COUNTS = {"accepted": Output(("stacking", "wave", "period"), np.int32, {"long_name": "accepted traveltimes"})}


@takes_keys_of(TraveltimesSettings, "traveltimes")
def measure_traveltimes(
    stacks: xr.Dataset,
    *,
    periods: float | Sequence[float] | None = None,
    velocities: Sequence[float] = (2, 4),
    alpha: float = 15,
    min_rayleigh_snr: float = 7,
    min_love_snr: float = 10,
    max_asymmetry: float = 0.05,
    min_cycles: float = 3,
) -> xr.Dataset:
    """Pick group traveltimes on both sides of each stack, and keep those that pass every test. Lazy.

    Parameters
    ----------
    stacks
        `ccf` (stacking, pair, component, lag) with the coordinate `distance` in km, as from `stack`. Rayleigh times
        come from whichever of ZZ, ZR, RZ and RR it has, and Love times from TT.
    periods
        In seconds. By default those of 8, 16, 24, 30 and 40 s that the band and the lags hold, or else round values
        within the band.
    velocities
        The slowest and the fastest group velocity, in km/s. The arrival is sought between them, and all that is slower
        counts as noise.
    alpha
        The band around each period 1 / f0 is exp(-alpha ((f - f0) / f0)^2), so a higher value narrows it.
    min_rayleigh_snr
        The signal-to-noise ratio that both sides of ZZ, ZR, RZ or RR must exceed: the envelope's peak over the rms of
        the noise.
    min_love_snr
        The same for TT.
    max_asymmetry
        The greatest difference between the times of the two sides, as a fraction of their mean.
    min_cycles
        The least traveltime, in periods.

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

    Examples
    --------
    The Rayleigh and Love waves of the example have group velocities of 3.0 and 3.4 km/s.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> times = ad.measure_traveltimes(examples.stacks(), periods=[6, 8]).compute()
    >>> velocity = times.distance / times.traveltime.sel(stacking="linear")
    >>> [round(float(velocity.sel(wave=wave).median()), 1) for wave in ("rayleigh", "love")]
    [3.0, 3.4]
    """
    options = TraveltimesSettings.from_arguments(locals(), "traveltimes")
    times = pick(stacks, options)
    return joined(times, count_accepted(times))


def pick(stacks: xr.Dataset, settings: TraveltimesSettings) -> xr.Dataset:
    """The times of each pair, and their tests: a map over blocks."""
    ccf, rate = paths.require_stacks(stacks, "traveltimes")
    components = _surface_wave_components(ccf.component.values.tolist())
    periods = settings.periods or _default_periods(stacks, rate)
    paths.check_periods(periods, stacks, rate, "traveltimes.periods")

    search = Search(rate=rate, periods=periods, velocities=settings.velocities, alpha=settings.alpha)
    limits = Limits(
        held_periods=paths.held_periods(stacks, rate),
        min_rayleigh_snr=settings.min_rayleigh_snr,
        min_love_snr=settings.min_love_snr,
        max_asymmetry=settings.max_asymmetry,
        min_cycles=settings.min_cycles,
    )
    result = map_blocks(
        "traveltimes",
        kernel=partial(traveltimes, components=components, search=search, limits=limits),
        arrays=[paths.with_components(ccf, components, "traveltimes"), paths.distances(stacks, "traveltimes")],
        over=["pair"],
        outputs=OUTPUTS,
        coords={
            "wave": np.array(list(WAVES), object),
            "side": np.array(paths.SIDES, object),
            **paths.period_axis(periods),
        },
    )
    used = settings.model_copy(update={"periods": periods})
    return result.assign_attrs(history(stacks, "traveltimes", used.model_dump(mode="json")))


def count_accepted(times: xr.Dataset) -> xr.Dataset:
    """The number of accepted times of each stacking, wave and period: a sum over pairs."""
    return map_blocks("traveltimes-count", _count_block, [times.reason], over=[], outputs=COUNTS, summed="pair")


def steps(settings: TraveltimesSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    stacking_methods = pipeline.step("stacks").settings["methods"]
    paths.distances(pipeline.axes.pairs, "traveltimes")  # refuses unknown ones before any work
    step = partial(Step, stage="traveltimes", store="traveltimes.zarr", days=None)
    return [
        step(
            name="traveltimes",
            build=lambda _, stacks: pick(stacks, settings),
            settings=settings.for_fingerprint(),
            coordinates=("distance",),
            rows="pair",
            needs=(Need("stacks", ("ccf",)),),
            counts=partial(_counts, stacking_methods),
        ),
        step(
            name="traveltime_counts",
            build=lambda _, times: count_accepted(times),
            settings={},
            rows=None,
            needs=(Need("traveltimes", ("reason",)),),
        ),
    ]


def _surface_wave_components(available: Sequence[str]) -> list[str]:
    """Those on which a Rayleigh or a Love wave is picked. There must be one."""
    known = WAVES["rayleigh"] + WAVES["love"]
    components = [component for component in available if component in known]
    if not components:
        raise UsageError(
            "[traveltimes] needs one of ZZ, ZR, RZ, RR and TT, but the correlations hold only "
            f"{', '.join(available)}.\nAdd one to correlate.components."
        )
    return components


def _default_periods(stacks: xr.Dataset, rate: float) -> tuple[float, ...]:
    """Those of the paper that the stacks hold, or else round values."""
    round_periods = paths.round_periods(stacks, rate)
    from_paper = tuple(period for period in PAPER_PERIODS if round_periods[0] <= period <= round_periods[-1])
    return from_paper or round_periods


def _count_block(reason: NDArray) -> list[NDArray]:
    accepted = reason == Reason.ACCEPTED  # (stacking, pair, wave, period)
    return [accepted.sum(axis=1, dtype=np.int32)]


def _counts(stacking_methods: Sequence[str], block: Mapping[str, NDArray]) -> dict[str, int]:
    """What `run` prints. A stack on which no time passes the tests is a result, and counts as kept."""
    reasons = block["reason"]
    counts = {KEPT: int(np.count_nonzero(reasons != Reason.NO_DATA))}
    for method, reasons_of_method in zip(stacking_methods, reasons, strict=True):
        counts[f"accepted ({method})"] = int((reasons_of_method == Reason.ACCEPTED).sum())
    for reason in Reason:
        if reason not in (Reason.NO_DATA, Reason.ACCEPTED):
            words = reason.name.lower().replace("_", " ")
            counts[f"rejected ({words})"] = int((reasons == reason).sum())
    return counts
