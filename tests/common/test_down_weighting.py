"""The types of path, by the water above their ends."""

from types import SimpleNamespace

import pytest
import xarray as xr

from ambient_dask.common.down_weighting import PATH_TYPES, path_types, project_depths
from ambient_dask.methods.obs.settings import ObsSettings


def test_a_path_is_named_by_its_ends_in_either_order():
    ends = {"station_a": ("pair", list("LLDSDD")), "station_b": ("pair", list("LSLSSD"))}
    types = path_types(xr.Dataset(coords=ends), {"S": 1400, "D": 1600}, "test")
    expected = ["land-land", "land-shallow", "land-deep", "shallow-shallow", "shallow-deep", "deep-deep"]
    assert [PATH_TYPES[index] for index in types.values] == expected


@pytest.mark.parametrize(
    ("obs", "expected"), [(None, {"XX.C": 2000}), ({"water_depth": {"XX.C": 1900}}, {"XX.B": 80, "XX.C": 1900})]
)
def test_without_obs_only_stations_far_below_sea_level_lie_under_water(obs, expected):
    stations = xr.Dataset(coords={"station": ["XX.A", "XX.B", "XX.C"], "elevation": ("station", [300, -80, -2000])})
    tables = {"obs": ObsSettings.parse(obs)} if obs else {}
    pipeline = SimpleNamespace(axes=SimpleNamespace(stations=stations), table=tables.get)
    assert project_depths(pipeline) == expected
