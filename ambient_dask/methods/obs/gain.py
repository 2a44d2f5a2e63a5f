"""What the ocean-bottom correction gains at each station (section 3 of Tian and Ritzwoller, 2017)."""

import xarray as xr

from ambient_dask.engine.blocks import require
from ambient_dask.errors import UsageError

STATION_DIMS = ("stacking", "station", "component", "period")  # of `station_snr` in dispersion.zarr


def snr_gain(
    before: xr.Dataset,
    after: xr.Dataset,
    *,
    period_band: tuple[float, float] = (12, 20),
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
    component, stacking
        Which of the stacks to take.

    Returns
    -------
    xarray.Dataset
        `before`, `after` and their ratio `gain`, along the stations that both have. In the paper, a mean under 1
        stands for no measurable Rayleigh wave, and one over 8 for many.

    References
    ----------
    Tian and Ritzwoller (2017), section 3.
    """
    ratios = [require(dispersion, "snr_gain", "station_snr", STATION_DIMS) for dispersion in (before, after)]
    both = xr.concat(ratios, "run", join="inner", coords="minimal", compat="override")
    inside = (both.period.values >= min(period_band)) & (both.period.values <= max(period_band))
    wanted = {
        "station": ("a station", both.sizes["station"] > 0),
        "period": (f"a period from {min(period_band):g} to {max(period_band):g} s", inside.any()),
        "component": (f"the component {component}", component in both.indexes["component"]),
        "stacking": (f"the stacking {stacking}", stacking in both.indexes["stacking"]),
    }
    for dim, (what, there) in wanted.items():
        if not there:
            shared = ", ".join(map(str, both[dim].values.tolist())) or "none"
            raise UsageError(
                f"snr_gain needs {what} in both results, and along `{dim}` they share {shared}.\n"
                "Choose among those, or run both projects with the same tables."
            )
    mean = both.sel(component=component, stacking=stacking).isel(period=inside).mean("period", keep_attrs=False)
    variables = {"before": mean[0], "after": mean[1], "gain": mean[1] / mean[0]}
    return xr.Dataset(variables, attrs={"period_band": sorted(period_band)})
