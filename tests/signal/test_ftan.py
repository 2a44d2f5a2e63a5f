"""What goes into the bands of a frequency-time analysis."""

import numpy as np
import pytest
import scipy.fft

from ambient_dask.signal.ftan import Analysis, fold


def test_half_the_zero_lag_gives_one_side_half_the_real_spectrum_of_both():
    correlation = np.array([[1.0, -2, 0, 3, 0, 4, 1]])
    (batch,) = Analysis(rate=1, periods=(3,), velocities=(1, 5)).batches(fold(correlation), np.array([1.0]))
    spectrum = batch.spectra.values[0].real
    frequency = scipy.fft.rfftfreq(2 * len(spectrum) - 2)
    two_sided = correlation[0] @ np.cos(2 * np.pi * np.arange(-3, 4)[:, None] * frequency)
    np.testing.assert_allclose(spectrum / spectrum[0], two_sided / two_sided[0], atol=1e-6)


@pytest.mark.parametrize(("alpha", "expected"), [(None, [20, 20, 30, 60]), (10, [10] * 4)])
def test_by_default_the_bands_narrow_on_long_paths(alpha, expected):
    analysis = Analysis(rate=0.1, periods=(100,), velocities=(3, 5), alpha=alpha)
    # The last path is too long for the lags, and the one before it has no length.
    distance = np.array([250.0, 1000, 2250, 9000, 0, 16000])
    batches = analysis.batches(np.ones((6, 301)), distance)
    np.testing.assert_allclose(np.concatenate([batch.alpha for batch in batches]), expected)
