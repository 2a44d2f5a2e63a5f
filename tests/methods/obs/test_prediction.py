import numpy as np
import pytest

from ambient_dask.methods.obs.prediction import predict

LENGTH = 1000
SAMPLES = np.arange(20000)
BINS = np.arange(400)


def predicted_from_pressure(pressure, function):
    channels = np.zeros((4, len(pressure)))
    channels[3] = pressure
    transfer = np.zeros((len(function), 4), complex)
    transfer[:, 3] = function
    return predict(channels, transfer, LENGTH)


def wave(frequency_bin, delay=0):
    return np.cos(2 * np.pi * frequency_bin * (SAMPLES - delay) / LENGTH)


def delayed_by(samples):
    return np.exp(-2j * np.pi * BINS * samples / LENGTH) * (BINS >= 3)


@pytest.mark.parametrize(
    ("frequency_bin", "delay", "gain"),
    [(200, 20, 1), (200, -20, 1), (200, 65, 0.5), (200, 150, 0), (12.5, 80, 1), (12.5, 200, 0.5), (12.5, 400, 0)],
)
def test_a_delay_comes_through_unless_it_is_longer_than_the_filter(frequency_bin, delay, gain):
    predicted = predicted_from_pressure(wave(frequency_bin), delayed_by(delay))
    np.testing.assert_allclose(predicted[3000:-3000], gain * wave(frequency_bin, delay)[3000:-3000], atol=0.03)


def test_nothing_is_predicted_outside_the_band_of_the_transfer_function():
    function = (BINS >= 10) & (BINS < 200)
    predicted = predicted_from_pressure(wave(7.5) + wave(201), function)
    assert np.abs(predicted[3000:-3000]).max() < 0.002


def test_a_drift_does_not_ring_at_the_ends_of_the_day():
    assert np.abs(predicted_from_pressure(SAMPLES / len(SAMPLES), delayed_by(0))).max() < 0.01
