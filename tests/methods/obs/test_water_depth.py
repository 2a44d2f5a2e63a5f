import numpy as np
import pytest
import xarray as xr

from ambient_dask.common.water_depth import describe_sites, water_depths
from ambient_dask.errors import UsageError


def stations(elevations, names=None):
    names = names or [f"XX.S{i}" for i in range(len(elevations))]
    return xr.Dataset(coords={"station": names, "elevation": ("station", np.array(elevations, float))})


def test_a_depth_for_a_station_holds_for_each_location_that_has_none():
    sites = stations([-50, -50, -50], ["XX.A.00", "XX.A.10", "XX.B.00"])
    np.testing.assert_array_equal(water_depths(sites, {"XX.A": 100, "XX.A.10": 200}), [100, 200, 50])


def test_an_elevation_is_believed_from_11_m_down():
    np.testing.assert_array_equal(water_depths(stations([-11, 0, 5, np.nan]), {}), [11, 0, 0, np.nan])
    with pytest.raises(UsageError, match=r"XX.S0, -10.9 m, .* So do those of 1 more: XX.S2\."):
        water_depths(stations([-10.9, -11, -3]), {})


def test_a_stated_depth_under_a_metre_is_refused_whatever_the_elevation():
    with pytest.raises(UsageError, match="Write 900"):
        water_depths(stations([np.nan]), {"XX.S0": 0.9})


def test_the_account_names_the_first_stations_of_each_kind():
    depths = water_depths(stations([-150, np.nan, *[10] * 10]), {})
    assert describe_sites(depths) == (
        "under water: XX.S0 (150 m)",
        "on land, passed through: XX.S2, XX.S3, XX.S4, XX.S5, XX.S6, XX.S7, XX.S8, XX.S9 and 2 more",
        "of unknown elevation, passed through: XX.S1",
    )
