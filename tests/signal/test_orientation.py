import numpy as np
import pytest
from obspy.signal.rotate import rotate2zne, rotate_ne_rt

from ambient_dask.signal.orientation import direction, independent, path_weights, to_zne


def directions(*orientations):
    return np.array([direction(azimuth, dip) for azimuth, dip in orientations])


def test_skew_sensors_are_turned_as_in_obspy():
    sensors = [(10, -70), (40, 5), (115, -12)]
    samples = np.random.default_rng(0).standard_normal((3, 20))
    expected = rotate2zne(samples[0], *sensors[0], samples[1], *sensors[1], samples[2], *sensors[2])
    np.testing.assert_allclose(to_zne(directions(*sensors)) @ samples, expected, atol=1e-7)


def test_radial_and_transverse_are_those_of_obspy():
    north_east = np.random.default_rng(0).standard_normal((2, 20))
    ours = [path_weights(letter, np.float64(35)) @ north_east for letter in "RT"]
    np.testing.assert_allclose(ours, rotate_ne_rt(*north_east, ba=215), atol=1e-12)


def test_a_dip_within_a_degree_of_level_is_level():
    assert direction(90, 0.9).tolist() == [0, 0, 1]
    assert direction(90, 1.1)[0] == pytest.approx(-0.0192, abs=1e-4)


@pytest.mark.parametrize(("azimuth", "gives_north"), [(4, True), (6, False)])
def test_a_lone_horizontal_gives_north_only_within_five_degrees(azimuth, gives_north):
    assert np.isfinite(to_zne(directions((azimuth, 0)))).ravel().tolist() == [False, gives_north, False]


def test_sensors_that_are_nearly_parallel_are_not_independent():
    assert not independent(directions((0, 0), (15, 0)))
    assert independent(directions((0, 0), (18, 0)))
