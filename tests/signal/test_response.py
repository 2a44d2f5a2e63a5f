"""The removal of a response, on tones whose fate is known."""

import numpy as np
import pytest

from ambient_dask.signal.response import Response, remove_response

FREQUENCIES = np.geomspace(1e-4, 0.5, 400)
TIMES = np.arange(20_000.0)  # at 1 Hz


def tone(frequency):
    return np.cos(2 * np.pi * frequency * TIMES).astype("f4")


def transfer(values, frequency, lowest=0.002, water_level=60):
    """The complex factor that the removal applies to a tone, fitted away from the ends."""
    result = remove_response(tone(frequency), 1.0, Response.from_values(FREQUENCIES, values + 0j), lowest, water_level)
    middle = slice(5000, 15_000)
    return 2 * np.mean(result[middle] * np.exp(-2j * np.pi * frequency * TIMES[middle]))


@pytest.mark.parametrize(("water_level", "gain"), [(20, 10), (40, 100), (60, 1000), (80, 2500)])
def test_the_water_level_is_in_decibels_of_amplitude_and_spares_the_phase(water_level, gain):
    # One at the Nyquist frequency, and 1/2500 at 0.01 Hz, with a delay of 7 s.
    values = (FREQUENCIES / 0.5) ** 2 * np.exp(-2j * np.pi * FREQUENCIES * 7)
    expected = gain * np.exp(2j * np.pi * 0.01 * 7)
    assert transfer(values, 0.01, water_level=water_level) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("frequency", "passed"),
    [(0.009, 0), (0.0125, 0.1464), (0.015, 0.5), (0.021, 1), (0.449, 1), (0.46, 0.8536), (0.47, 0.5), (0.491, 0)],
)
def test_the_taper_is_half_a_cosine_at_both_ends_of_the_band(frequency, passed):
    assert transfer(np.ones(400), frequency, lowest=0.02) == pytest.approx(passed, abs=2e-3)


def test_no_sample_is_tapered():
    samples = tone(0.1)[:5001]  # with a crest at both ends, so that its mirror image continues it
    flat = Response.from_values(FREQUENCIES, np.full(400, 4, complex))
    np.testing.assert_allclose(remove_response(samples, 1.0, flat, 0.01, 60), samples / 4, atol=1e-4)


def test_a_power_law_and_a_delay_are_exact_between_few_frequencies():
    def response(frequencies):
        return frequencies**3 * np.exp(-20j * frequencies)

    known = np.array([0.001, 0.1, 0.2, 0.3])
    between = np.array([0.01, 0.05, 0.15, 0.27])
    amplitude, phase = Response.from_values(known, response(known)).polar(between)
    np.testing.assert_allclose(amplitude * np.exp(1j * phase), response(between), rtol=1e-4)
