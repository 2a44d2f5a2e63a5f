"""The algebra on cross-spectral matrices, against the same operations on the spectra themselves."""

import numpy as np
import pytest
import scipy.signal

from ambient_dask.methods.obs.transfer import (
    conditioned_on,
    half_overlapped,
    multiple_coherence,
    regress,
    subtract,
    tapered_spectra,
)


@pytest.fixture
def spectra():
    """Four related channels at one frequency, shape (4, window)."""
    random = np.random.default_rng(0)
    mixing = random.standard_normal((4, 8)).view(complex)
    return mixing @ random.standard_normal((4, 100)).view(complex)


def matrix_of(spectra):
    return (spectra @ spectra.conj().T)[None] / spectra.shape[1]


def least_squares(target, sources):
    return np.linalg.lstsq(sources.T, target.T)[0].T


def test_the_mean_power_of_the_windows_is_welchs():
    samples = np.random.default_rng(0).standard_normal(1000) + 0.3 * np.arange(1000) + 50
    power = np.abs(tapered_spectra(half_overlapped(samples, 100))) ** 2
    _, density = scipy.signal.welch(samples, window="hann", nperseg=100, noverlap=50, detrend="linear")
    np.testing.assert_allclose(2 * power.mean(axis=0)[1:-1], density[1:-1], rtol=1e-5)


def test_the_regression_is_least_squares_in_any_units(spectra):
    expected = least_squares(spectra[0], spectra[1:])
    units = np.array([1e-9, 1e-8, 1e-7, 1e4])
    transfer = regress(matrix_of(spectra * units[:, None]), [1, 2, 3])[0]
    np.testing.assert_allclose(transfer * units / units[0], [0, *expected], rtol=1e-6)


def test_a_subtraction_from_the_matrix_is_one_from_the_spectra(spectra):
    transfer = np.array([0, 0, 0.2j, 1 - 2j])
    cleaned = spectra.copy()
    cleaned[1] -= transfer @ spectra
    np.testing.assert_allclose(subtract(matrix_of(spectra), transfer[None], channel=1), matrix_of(cleaned))


def test_a_conditioned_matrix_is_that_of_the_residuals(spectra):
    residuals = spectra - least_squares(spectra, spectra[1:3]) @ spectra[1:3]
    np.testing.assert_allclose(conditioned_on(matrix_of(spectra), [1, 2]), matrix_of(residuals), atol=1e-10)


def test_the_multiple_coherence_is_the_correlation_with_the_best_prediction(spectra):
    coefficients = least_squares(spectra[0], spectra[1:3])
    prediction = coefficients @ spectra[1:3]
    expected = abs(np.vdot(prediction, spectra[0])) / np.linalg.norm(prediction) / np.linalg.norm(spectra[0])
    transfer = np.array([[0, *coefficients, 0]])
    np.testing.assert_allclose(multiple_coherence(matrix_of(spectra), transfer), expected)
