from dataclasses import replace

import numpy as np
import pytest

from ambient_dask.methods.obs.seafloor import Cleaning
from ambient_dask.methods.obs.station_day import station_day_variables
from tests.seafloor import RATE, station_day

CLEANING = Cleaning(RATE, 1000, "joint", tilt_cutoff=0.11, min_coherence=0.5, iterations=2, reject=3)


@pytest.fixture
def channels():
    return dict(zip("ZNEP", station_day(tilt=10, compliance=10, direction=0)[0], strict=True))


def test_the_velocity_of_the_sea_floor_lags_the_pressure_by_a_quarter_cycle(channels):
    # The floor is lowest under the highest pressure, so it rises fastest a quarter of a cycle later.
    tilt_phase, compliance_phase = station_day_variables(channels, 150, CLEANING)["phase"][:, 20:150]
    np.testing.assert_allclose(compliance_phase, -90, atol=5)
    np.testing.assert_allclose(tilt_phase, 0, atol=5)


def test_a_gap_on_the_gauge_is_masked_with_its_margins_and_counted_in_seconds(channels):
    channels["P"][20000:20500] = np.nan
    variables = station_day_variables(channels, 150, CLEANING)
    assert variables["masked"] == 500 / RATE + 2 * 200
    assert variables["notes"].startswith("1400 s of the vertical masked for gaps")


def test_one_horizontal_corrects_the_tilt_but_gives_no_direction(channels):
    del channels["E"]
    variables = station_day_variables(channels, 150, CLEANING)
    assert variables["notes"] == "tilt and compliance corrected; the tilt is corrected with one horizontal only"
    assert "tilt_direction" not in variables


@pytest.mark.parametrize(
    ("letters", "windows", "corrections"),
    [("ZP", 11, "none"), ("ZP", 12, "compliance"), ("ZNEP", 21, "tilt"), ("ZNEP", 22, "tilt and compliance")],
)
def test_a_gauge_needs_12_windows_and_a_quarter_of_the_85_of_the_horizontals(letters, windows, corrections):
    channels = dict(zip("ZNEP", station_day(tilt=10, compliance=30)[0], strict=True))
    channels["P"][(windows + 1) * 500 :] = np.nan
    variables = station_day_variables({letter: channels[letter] for letter in letters}, 150, CLEANING)
    assert variables["corrections"] == corrections


def test_a_gauge_that_is_stuck_counts_as_absent(channels):
    channels["P"][:] = 7
    assert "too few windows" in station_day_variables(channels, 150, CLEANING)["notes"]


def test_the_spectra_of_fast_records_are_densities_up_to_the_highest_frequency():
    rate = 2
    ground, pressure = np.random.default_rng(0).standard_normal((2, rate * 86400), np.float32)
    channels = {"Z": ground + 3 * pressure, "P": pressure}
    variables = station_day_variables(channels, 150, replace(CLEANING, rate=rate, length=2000 * rate))
    before, after = variables["psd_before"], variables["psd_after"]
    assert before[20:200].mean() == pytest.approx(10 * 2 / rate, rel=0.05)
    assert before[-20:].mean() == pytest.approx(10 * 2 / rate, rel=0.1)
    assert after[20:200].mean() == pytest.approx(2 / rate, rel=0.05)
    np.testing.assert_allclose(variables["reduction"][:2], np.sqrt(10), rtol=0.05)
