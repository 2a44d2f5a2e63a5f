"""What the ocean-bottom correction gains at each station (section 3 of Tian and Ritzwoller, 2017)."""

from collections.abc import Sequence

import xarray as xr

from ambient_dask.engine.blocks import require
from ambient_dask.errors import UsageError

STATION_DIMS = ("stacking", "station", "component", "period")  # of `station_snr` in dispersion.zarr


def snr_gain(
    before: xr.Dataset,
    after: xr.Dataset,
    *,
    period_band: Sequence[float] = (12, 20),
    component: str = "ZZ",
    stacking: str = "linear",
) -> xr.Dataset:
    """Each station's mean down-weighted signal-to-noise ratio without and with the correction.

    Parameters
    ----------
    before, after
        As from `measure_dispersion`, or dispersion.zarr: of the uncorrected and of the corrected verticals.
    period_band
        The shortest and the longest period, in seconds. The mean is over those in it that both results have.
    component
        The pair of components whose stacks are compared.
    stacking
        The method by which those were stacked, as named in `stack`.

    Returns
    -------
    xarray.Dataset
        `before`, `after` and their ratio `gain`, along the stations that both have. In the paper, a mean under 1
        stands for no measurable Rayleigh wave, and one over 8 for many.

    References
    ----------
    Tian and Ritzwoller (2017), section 3.

    Examples
    --------
    The correction brings out the Rayleigh wave between a station on land and one on the sea floor.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> records = examples.records().sel(station=["XX.ALP", "XX.SEA"]).isel(time=[0])
    >>> corrected = ad.with_vertical(records, ad.clean_obs(records, water_depth={"XX.SEA": 150}))
    >>> def measure(records):
    ...     stacks = ad.stack(ad.correlate(records, band=[0.04, 0.2], max_lag=600), methods="linear")
    ...     return ad.measure_dispersion(stacks, periods=[12, 15], reference_group=[[5, 3], [30, 3]])
    >>> gain = ad.snr_gain(measure(records), measure(corrected)).compute()
    >>> on_sea_floor = gain.sel(station="XX.SEA")
    >>> round(float(on_sea_floor.before)), round(float(on_sea_floor.after))
    (1, 10)
    """
    ratios = [require(dispersion, "snr_gain", "station_snr", STATION_DIMS) for dispersion in (before, after)]
    # The inner join keeps the stations, periods, components and stackings that both have.
    both = xr.concat(ratios, "run", join="inner", coords="minimal", compat="override")
    shortest, longest = min(period_band), max(period_band)
    in_band = (both.period.values >= shortest) & (both.period.values <= longest)

    if not both.sizes["station"]:
        raise _not_shared(both, "station", "a station")
    if not in_band.any():
        raise _not_shared(both, "period", f"a period from {shortest:g} to {longest:g} s")
    if component not in both.indexes["component"]:
        raise _not_shared(both, "component", f"the component {component}")
    if stacking not in both.indexes["stacking"]:
        raise _not_shared(both, "stacking", f"the stacking {stacking}")

    chosen = both.sel(component=component, stacking=stacking).isel(period=in_band)
    mean_before, mean_after = chosen.mean("period", keep_attrs=False)
    variables = {"before": mean_before, "after": mean_after, "gain": mean_after / mean_before}
    return xr.Dataset(variables, attrs={"period_band": sorted(period_band)})


def _not_shared(both: xr.DataArray, dim: str, wanted: str) -> UsageError:
    shared = ", ".join(map(str, both[dim].values.tolist())) or "none"
    return UsageError(
        f"snr_gain needs {wanted} in both results, and along `{dim}` they share {shared}.\n"
        "Choose among those, or run both projects with the same tables."
    )
