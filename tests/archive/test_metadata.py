"""The units of responses, and epochs that overlap or adjoin."""

from dataclasses import replace

import numpy as np
import pytest

from ambient_dask.archive.metadata import Epoch, in_standard_units, response_frequencies, timeline

FREQUENCIES = response_frequencies(20)
I_OMEGA = 2j * np.pi * FREQUENCIES
BARE = Epoch("XX.A", "BHZ", 0, 100, None, None, None, None, None, None, "")


def flat_response(gain, units="M/S"):
    return in_standard_units(FREQUENCIES, np.full(len(FREQUENCIES), gain, complex), units)[0]


@pytest.mark.parametrize(
    ("units", "input_per_standard_unit"),
    [
        # What the sensor takes in when the ground's velocity is exp(i omega t) m/s, or the pressure 1 Pa.
        ("M", 1 / I_OMEGA),
        ("nm", 1e9 / I_OMEGA),
        ("M/S", 1),
        ("cm/sec", 100),
        ("MM/S", 1000),
        ("UM/S", 1e6),
        *((units, I_OMEGA) for units in ("M/S**2", "M/(S**2)", "m/s^2", "M/S2", "M/SEC/SEC")),
        ("Pa", 1),
        ("hPa", 0.01),
        ("mbar", 0.01),
        ("kPa", 0.001),
    ],
)
def test_a_response_is_converted_to_velocity_or_pascals(units, input_per_standard_unit):
    amplitude, phase = flat_response(7, units).polar(FREQUENCIES)
    np.testing.assert_allclose(amplitude * np.exp(1j * phase), 7 * input_per_standard_unit, rtol=1e-4)


@pytest.mark.parametrize(("gain", "units"), [(7, "V"), (7, "RAD/S"), (7, "M/S**3"), (0, "M/S"), (np.nan, "M/S")])
def test_a_response_to_something_else_or_of_no_size_is_none(gain, units):
    assert flat_response(gain, units) is None


def test_responses_are_tabulated_up_to_the_nyquist_frequency():
    assert FREQUENCIES[-1] == 10


def test_of_overlapping_epochs_the_later_wins_and_the_conflict_is_reported():
    first = replace(BARE, azimuth=10, latitude=45)
    second = replace(BARE, start=40, end=60, azimuth=20)
    epochs, conflicts = timeline([second, first])
    assert [(epoch.start, epoch.end, epoch.azimuth) for epoch in epochs] == [(0, 40, 10), (40, 60, 20), (60, 100, 10)]
    assert [epoch.latitude for epoch in epochs] == [45, 45, 45]
    assert conflicts == [(40, 60)]


def test_an_epoch_with_a_response_wins_over_a_later_one_without():
    with_response = replace(BARE, azimuth=10, response=flat_response(7))
    assert timeline([with_response, replace(BARE, start=40, azimuth=20)]) == ([with_response], [])


def test_a_seam_of_one_second_is_closed_and_a_longer_gap_is_kept():
    assert timeline([BARE, replace(BARE, start=101, end=200)])[0] == [replace(BARE, end=200)]
    turned = replace(BARE, start=101, end=200, azimuth=20)
    assert timeline([BARE, turned])[0] == [replace(BARE, end=101), turned]
    later = replace(BARE, start=102, end=200)
    assert timeline([BARE, later])[0] == [BARE, later]
