"""From the arrivals in the bands to velocities, on ridges that are exact."""

import numpy as np
import pytest
from scipy.special import hankel2

from ambient_dask.methods.dispersion.bands import central_frequencies
from ambient_dask.methods.dispersion.velocities import Component, at_periods
from ambient_dask.signal.ftan import Analysis, Ridge

ANALYSIS = Analysis(rate=1, periods=(7, 10), velocities=(1.5, 5))
OMEGA = 2 * np.pi * central_frequencies(ANALYSIS)[None]
WANTED = 2 * np.pi / np.array([ANALYSIS.periods])
REFERENCE = np.array([[3.0, 3.0], [10.0, 3.0]])
# The causal part of each component's Bessel function.
OUTGOING = {
    "ZZ": lambda kr: hankel2(0, kr),
    "TT": lambda kr: hankel2(0, kr) - hankel2(2, kr),
    "ZR": lambda kr: hankel2(1, kr),
    "RZ": lambda kr: -hankel2(1, kr),
}


def curves(delay, time, distance, component="ZZ", omega=OMEGA):
    ridge = Ridge(time + 0 * omega, omega, delay, snr=10 + omega, at_edge=np.zeros(omega.shape, bool))
    return at_periods(ANALYSIS, ridge, np.array([distance]), Component(component, REFERENCE))


@pytest.mark.parametrize("component", OUTGOING)
def test_the_near_field_is_corrected_at_two_wavelengths(component):
    delay = -np.unwrap(np.angle(OUTGOING[component](OMEGA * 60 / 3)))
    np.testing.assert_allclose(curves(delay, 20, 60, component).phase, 3, rtol=1e-4)


def test_the_interpolation_is_exact_for_a_group_time_that_is_linear_in_frequency():
    def kr(omega):
        return 200 * omega + 100 * (omega - 2 * np.pi / 10) ** 2

    def group_time(omega):
        return 200 + 200 * (omega - 2 * np.pi / 10)

    result = curves(kr(OMEGA) - np.pi / 4, group_time(OMEGA), 600, "NN")
    np.testing.assert_allclose(result.group, 600 / group_time(WANTED))
    np.testing.assert_allclose(result.phase, 600 * WANTED / kr(WANTED))
    np.testing.assert_allclose(result.snr, 10 + WANTED)


def test_a_period_is_taken_from_the_nearest_bands_that_have_it_and_from_no_others():
    # The longest band has strayed to 9 s, and no band gets below 8 s.
    omega = np.minimum(OMEGA, 2 * np.pi / 8)
    omega[0, 0] = 2 * np.pi / 9
    time = np.full(omega.shape, 200.0)
    time[0, :2] = 300
    np.testing.assert_allclose(curves(200 * omega, time, 600, omega=omega).group, [[np.nan, 3]])


def test_a_path_of_less_than_a_radian_has_no_phase_velocity():
    result = curves(OMEGA * 4 / 3 - np.pi / 4, 4 / 3, 4, "NN")  # k r is 1.2 at 7 s, and 0.84 at 10 s
    np.testing.assert_allclose(result.phase, [[3, np.nan]])


def test_a_period_is_at_the_edge_if_either_of_its_bands_is():
    at_edge = WANTED[0, 0] < OMEGA  # of the two bands around 7 s, only the upper one
    ridge = Ridge(200 + 0 * OMEGA, OMEGA, 200 * OMEGA, snr=10 + OMEGA, at_edge=at_edge)
    result = at_periods(ANALYSIS, ridge, np.array([600.0]), Component("ZZ", REFERENCE))
    assert result.at_edge.tolist() == [[True, False]]
