"""Curves and water depths as people type them."""

import numpy as np
import pytest

from ambient_dask import UsageError
from ambient_dask.common.settings import WaterDepthArgument
from ambient_dask.methods.dispersion.settings import DispersionSettings


def test_curves_and_periods_are_sorted():
    settings = DispersionSettings.parse({"reference_phase": np.array([[20, 3.5], [5, 3], [5, 3]]), "periods": [9, 4]})
    assert settings.reference_phase == ((5, 3), (20, 3.5))
    assert settings.periods == (4, 9)


@pytest.mark.parametrize("rows", [[], [[5, 3], [5, 3.1]], [[0, 3]], [[5, -3]], [[3, 20]]])
def test_a_wrong_curve_is_refused_by_its_key(rows):
    with pytest.raises(UsageError, match=r"^dispersion\.reference_phase_love has"):
        DispersionSettings.parse({"reference_phase_love": rows})


def test_a_station_without_quotes_is_put_together_again():
    depths = WaterDepthArgument.parse({"water_depth": {"7d": {"m08a": 126.4}, "xx.sea": 150}}).water_depth
    assert depths == {"7D.M08A": 126.4, "XX.SEA": 150}
