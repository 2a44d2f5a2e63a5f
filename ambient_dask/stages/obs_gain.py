"""What the ocean-bottom correction gains at each station (section 3 of Tian and Ritzwoller, 2017)."""

import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.stages.blocks import require

DIMS = ("stacking", "station", "component", "period")


def snr_gain(
    before: xr.Dataset,
    after: xr.Dataset,
    periods: tuple[float, float] = (12, 20),
    component: str = "ZZ",
    stacking: str = "linear",
) -> xr.Dataset:
    """Each station's mean down-weighted signal-to-noise ratio without and with the correction.

    Parameters
    ----------
    before, after
        As from `dispersion`, or dispersion.zarr: of the uncorrected and of the corrected verticals.
    periods
        The shortest and the longest, in seconds. The mean is over those that both have measured.

    Returns
    -------
    `before`, `after` and their ratio `gain`, along the stations that both have. In the paper, a mean under 1
    stands for no measurable Rayleigh wave, and one over 8 for many.
    """
    ratios = [require(dispersion, "snr_gain", "station_snr", DIMS) for dispersion in (before, after)]
    both = xr.concat(ratios, "run", join="inner", coords="minimal", compat="override")
    inside = (both.period.values >= min(periods)) & (both.period.values <= max(periods))
    wanted = {
        "station": ("a station", both.sizes["station"] > 0),
        "period": (f"a period from {min(periods):g} to {max(periods):g} s", inside.any()),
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
    return xr.Dataset(variables, attrs={"periods": sorted(periods)})
