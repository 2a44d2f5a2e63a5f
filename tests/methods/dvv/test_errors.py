"""The errors of dv/v and of the shift, against least squares and against the scatter of simulations."""

import numpy as np
import pytest

from ambient_dask.methods.dvv.baseband import Baseband
from ambient_dask.methods.dvv.delay_search import DelaySearch
from ambient_dask.methods.dvv.errors import Peak, skipped_cycle_variance
from ambient_dask.methods.dvv.stage import measure_dvv
from benchmarks import dvv_errors
from tests.support import Tones, correlations_dataset

RATE = 5.0
LAGS = np.arange(-400, 401) / RATE
SETTINGS = {"band": (0.2, 1.2), "coda": (10, 70), "reference": ["2024-01-01", "2024-01-01"]}


def rms(values):
    return np.sqrt((values**2).mean("time")).values


def against_first_day(ccf, **settings):
    result = measure_dvv(correlations_dataset(ccf[None, None], RATE), **SETTINGS | settings)
    return result.compute().squeeze().isel(time=slice(1, None))


@pytest.mark.parametrize("sides", ["both", "causal"])
def test_the_errors_in_white_noise_are_those_of_least_squares(sides):
    """The coda lies where the coda window and the band-pass are flat, so neither enters the expected errors."""

    def coda(times):
        return Tones((0.35, 0.85), 60)(times) * np.exp(-(((np.abs(times) - 40) / 20) ** 4))

    sigma = 0.2
    noise = np.random.default_rng(0).normal(0, sigma, (201, len(LAGS)))
    noise[0] = 0
    result = against_first_day(coda(LAGS) + noise, sides=sides)

    slope = (coda(LAGS + 1e-4) - coda(LAGS - 1e-4)) / 2e-4
    jacobian = np.array([LAGS * slope, -slope])  # by dv/v and by the shift
    if sides == "causal":
        jacobian = jacobian[:, LAGS > 0]
    dvv_error, shift_error = sigma * np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))
    stretching = result.sel(technique="stretching")
    assert rms(stretching.error) == pytest.approx(dvv_error, rel=0.04)
    assert rms(stretching.lag_shift_error) == pytest.approx(shift_error, rel=0.04)
    np.testing.assert_allclose(rms(result.error), rms(result.dvv), rtol=0.15)
    np.testing.assert_allclose(rms(result.lag_shift_error), rms(result.lag_shift), rtol=0.15)


def assert_errors_are_the_scatter(result, tolerance):
    raw = result.sel(source="raw")
    np.testing.assert_allclose(dvv_errors.ratios(raw), 1, atol=tolerance)
    np.testing.assert_allclose(dvv_errors.ratios(raw, "lag_shift", "lag_shift_error"), 1, atol=tolerance)


def test_the_errors_hold_where_a_day_is_half_of_its_reference():
    result = dvv_errors.simulate(dvv_errors.Case((0.3, 1.2), (15, 70), 0.6), n_pairs=300, n_days=2)
    assert_errors_are_the_scatter(result, tolerance=0.15)


def test_the_errors_hold_where_the_fit_absorbs_much_of_the_noise_of_a_short_coda():
    result = dvv_errors.simulate(dvv_errors.Case((0.3, 0.7), (10, 25), 0.2), n_pairs=60, n_days=20)
    assert_errors_are_the_scatter(result, tolerance=0.17)


def test_the_noise_of_an_autocorrelation_cancels_in_its_shift():
    case = dvv_errors.Case((0.4, 1.6), (8, 50), 0.5)
    two_stations = dvv_errors.simulate(case, n_pairs=2, n_days=10)
    one_station = dvv_errors.simulate(case._replace(autocorrelation=True), n_pairs=2, n_days=10)
    assert one_station.lag_shift_error.max() < 0.1 * two_stations.lag_shift_error.min()


def test_the_shift_error_holds_where_cycles_are_skipped():
    result = dvv_errors.simulate(dvv_errors.Case((0.3, 0.7), (20, 70), 3.0), n_pairs=4, n_days=100)
    assert (np.abs(result.lag_shift) > 1).mean() > 0.03
    np.testing.assert_allclose(dvv_errors.ratios(result, "lag_shift", "lag_shift_error"), 1, atol=0.35)


def test_a_rival_peak_adds_half_its_squared_distance_times_its_chance():
    search = DelaySearch(Baseband(RATE, len(LAGS), (0.2, 1.2), 60, 3), top=1.2, reach=60, max_dvv=0.02, max_shift=1)
    surface = np.zeros((1, len(search.advances), len(search.shifts)), np.float32)
    surface[0, 4, 3] = 2.0  # the fitted peak
    surface[0, 5, 3] = 2.0  # less than half a cycle from it
    surface[0, 15, 9] = 1.96  # the rival
    line = np.array([[search.advances[4], search.shifts[3]]])
    distance = np.array([[search.advances[15], search.shifts[9]]]) - line
    peak = Peak(variance=np.zeros((1, 2)), curvature=20 * np.eye(2)[None], sharpness=np.array([100.0]))

    likelihood = np.exp(100 * (0.98**2 - 1) / 2)
    expected = distance**2 * likelihood / (2 + likelihood) / 2
    np.testing.assert_allclose(skipped_cycle_variance(search, surface, line, peak), expected, rtol=1e-3)
