"""The map of an array against the known size of a degree."""

import numpy as np
import pytest

from ambient_dask.methods.beam.geometry import map_positions


@pytest.mark.parametrize("longitudes", [[9.9, 10.1, 10, 10], [179.9, -179.9, 180, 180]], ids=["Europe", "date line"])
def test_a_cross_of_stations_at_sixty_degrees_north(longitudes):
    east, north = 5.580, 11.141  # km in a tenth of a degree there, on WGS84
    positions = map_positions(np.array([60, 60, 59.9, 60.1]), np.array(longitudes))
    np.testing.assert_allclose(positions, [(-east, 0), (east, 0), (0, -north), (0, north)], atol=0.01)
