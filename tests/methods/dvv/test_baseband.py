"""Baseband signals of a wave packet, whose analytic signal is known."""

import numpy as np
import pytest

from ambient_dask.methods.dvv.baseband import Baseband, evenness

RATE = 10.0
LAGS = np.arange(-800, 801) / RATE
BASEBAND = Baseband(RATE, len(LAGS), band=(0.5, 1.5), reach=60, margin=2)


def packet(times, hertz=0.9, centre=20, width=6):
    return np.exp(-(((times - centre) / width) ** 2) + 2j * np.pi * hertz * times)


def spectra(trace):
    # The transforms are not normalised, and the analytic signal is twice the positive frequencies.
    return BASEBAND.spectra(trace.real[None]) * np.float32(2 / BASEBAND.n_fft)


def with_carrier(signals):
    return signals[0] * np.exp(1j * BASEBAND.carrier * BASEBAND.times)


def test_the_signal_and_its_slope_are_those_of_the_analytic_signal():
    times = BASEBAND.times.astype(float)
    np.testing.assert_allclose(with_carrier(BASEBAND.signals(spectra(packet(LAGS)))), packet(times), atol=1e-3)
    slope = (packet(times + 1e-5) - packet(times - 1e-5)) / 2e-5
    np.testing.assert_allclose(with_carrier(BASEBAND.signals(spectra(packet(LAGS)), 1)), slope, atol=5e-3)


def test_a_delayed_signal_is_the_packet_at_later_times():
    delays = 0.3 + 0.02 * BASEBAND.times
    oversampled = BASEBAND.oversampled(spectra(packet(LAGS, hertz=0.8)))
    delayed = BASEBAND.delayed(oversampled, np.array([0]), delays[None])
    np.testing.assert_allclose(with_carrier(delayed), packet(BASEBAND.times + delays, hertz=0.8), atol=1e-3)


@pytest.mark.parametrize(("hertz", "gain"), [(0.25, 0), (0.5, 0.5), (1.0, 1), (1.5, 0.5), (1.9, 0)])
def test_the_edges_of_the_band_are_at_half_amplitude(hertz, gain):
    signal = BASEBAND.signals(spectra(packet(LAGS, hertz, centre=0, width=20)))
    assert np.abs(signal).max() == pytest.approx(gain, abs=0.01)


@pytest.mark.parametrize(("mirror", "expected"), [(1, 1), (0, 0), (-1, -1)])
def test_evenness_compares_the_two_sides(mirror, expected):
    trace = packet(LAGS).real + mirror * packet(-LAGS).real
    assert evenness(BASEBAND.signals(spectra(trace))) == pytest.approx(expected, abs=1e-4)
