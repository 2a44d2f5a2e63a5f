"""The beam against its definition, summed directly."""

import numpy as np
import pytest

from ambient_dask.methods.beam import plane_waves
from ambient_dask.methods.beam.plane_waves import Grid, beam
from ambient_dask.methods.beam.spectra import Windowing

WINDOWING = Windowing(rate=2.0, band=(0.1, 0.2), length=400, intervals=1)
FREQUENCIES = np.arange(20, 41) / 200
POSITIONS = np.random.default_rng(3).uniform(-10, 10, (6, 2))
GRID = Grid(back_azimuths=np.arange(0, 360, 15.0), slownesses=np.linspace(0, 0.6, 13))


def steering(back_azimuth, slowness):
    """The spectrum (station, frequency) of a pulse. A station nearer to the source records it earlier."""
    angle = np.radians(back_azimuth)
    lead = POSITIONS @ [np.sin(angle), np.cos(angle)] * slowness
    return np.exp(2j * np.pi * np.outer(lead, FREQUENCIES))


def wave_spectra(back_azimuth, slowness, noise=0.0):
    """Five windows of unit energy, shape (station, window, frequency)."""
    random = np.random.default_rng(0)
    source = np.exp(2j * np.pi * random.random((5, len(FREQUENCIES))))
    spectra = steering(back_azimuth, slowness)[:, None] * source
    spectra += noise * np.exp(2j * np.pi * random.random(spectra.shape))
    return (spectra / np.linalg.norm(spectra, axis=2, keepdims=True)).astype(np.complex64)


def delay_and_sum(spectra, back_azimuth, slowness):
    summed = (spectra * steering(back_azimuth, slowness).conj()[:, None]).sum(axis=0)
    stations = spectra.any(axis=2).sum(axis=0)
    return np.sum(np.abs(summed) ** 2) / np.sum(stations**2)


@pytest.mark.parametrize("batch_values", [2**20, 2**13], ids=["one batch", "several batches"])
def test_the_power_is_that_of_delay_and_sum(batch_values, monkeypatch):
    monkeypatch.setattr(plane_waves, "BATCH_VALUES", batch_values)
    spectra = wave_spectra(230, 0.33, noise=0.7)
    spectra[0, 1] = 0
    spectra[2:, 3] = 0
    result = beam(spectra, POSITIONS, WINDOWING, GRID)

    counted = np.delete(spectra, 3, axis=1)  # only two stations have that window
    expected = [[delay_and_sum(counted, angle, s) for s in GRID.slownesses] for angle in GRID.back_azimuths]
    np.testing.assert_allclose(result.power, expected, atol=0.003)
    at_peak = delay_and_sum(counted, result.peak_back_azimuth, 1 / result.peak_velocity)
    assert result.peak_power == pytest.approx(at_peak, abs=1e-5)


@pytest.mark.parametrize(("back_azimuth", "slowness"), [(37, 0.427), (353, 0.58), (201, 0.03)])
def test_the_peak_is_exact_between_the_points_of_a_coarse_grid(back_azimuth, slowness):
    result = beam(wave_spectra(back_azimuth, slowness), POSITIONS, WINDOWING, GRID)
    assert result.peak_back_azimuth == pytest.approx(back_azimuth, abs=0.01)
    assert result.peak_velocity == pytest.approx(1 / slowness, rel=1e-4)
    assert result.peak_power == pytest.approx(1, abs=1e-5)


def test_a_peak_beyond_the_grid_has_the_greatest_power_on_it():
    result = beam(wave_spectra(45, 0.7), POSITIONS, WINDOWING, GRID)
    assert np.isnan([result.peak_back_azimuth, result.peak_velocity]).all()
    assert result.peak_power == pytest.approx(delay_and_sum(wave_spectra(45, 0.7), 45, 0.6), abs=0.05)
    assert result.peak_power == result.power.max()


def test_there_is_no_beam_when_the_stations_with_data_lie_in_line():
    positions = np.array([(0, 0), (1, 1), (3, 3), (5, 0), (0, 5), (-4, 2)], float)
    spectra = wave_spectra(45, 0.3)
    spectra[3:] = 0
    result = beam(spectra, positions, WINDOWING, GRID)
    assert result.stations == 0
    assert np.isnan(result.power).all()


def test_the_search_climbs_from_the_flank_of_a_peak():
    # A grid of one direction holds the peak only on its flank, which at some distance curves upwards.
    one_direction = Grid(back_azimuths=np.array([90.0]), slownesses=np.linspace(0, 0.6, 13))
    for back_azimuth in range(50, 131, 5):
        result = beam(wave_spectra(back_azimuth, 0.4), POSITIONS, WINDOWING, one_direction)
        assert result.peak_back_azimuth == pytest.approx(back_azimuth, abs=0.01)
