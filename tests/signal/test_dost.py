import numpy as np
import pytest

from ambient_dask import UsageError, dost, inverse_dost, s_transform


def basis(n):
    """Each vector as the sum of its octave's Fourier vectors, shifted to its time (Stockwell, 2007)."""
    t = np.arange(n) / n
    vectors = [np.ones(n) / np.sqrt(n)]
    for width in 2 ** np.arange(int(np.log2(n)) - 1):
        for tau in range(width):
            waves = [np.exp(-2j * np.pi * f * (t - tau / width)) for f in range(width, 2 * width)]
            vectors.append(np.sum(waves, axis=0) / np.sqrt(n * width))
    return np.array([*vectors, (-1.0) ** np.arange(n) / np.sqrt(n)])


@pytest.mark.parametrize("n", [2, 4, 128])
def test_dost_is_the_projection_on_explicit_orthonormal_vectors(n):
    vectors, signals = basis(n), np.random.default_rng(0).standard_normal((2, 3, n))
    np.testing.assert_allclose(vectors @ vectors.conj().T, np.eye(n // 2 + 1), atol=1e-12)
    folding = np.r_[1, np.full(n // 2 - 1, np.sqrt(2)), 1]
    np.testing.assert_allclose(dost(signals), signals @ vectors.T * folding, atol=1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-13), ("f4", 3e-6)])
def test_dost_inverts_and_keeps_energy(dtype, tolerance):
    signals = np.random.default_rng(1).standard_normal((5, 2048)).astype(dtype)
    coefficients = dost(signals)
    assert inverse_dost(coefficients).dtype == dtype
    np.testing.assert_allclose(inverse_dost(coefficients), signals, atol=tolerance)
    np.testing.assert_allclose(np.sum(np.abs(coefficients) ** 2, axis=1), np.sum(signals**2, axis=1), tolerance)


def test_a_spike_lands_on_the_coefficient_of_its_time():
    assert np.abs(dost(np.eye(256)[192]))[32:64].argmax() == 24


def test_other_lengths_are_refused():
    with pytest.raises(UsageError, match="power of two"):
        dost(np.zeros(100))


def test_s_transform_equals_its_definition_in_time():
    n, rate = 256, 4.0
    signal, t = np.random.default_rng(2).standard_normal(n), np.arange(n) / rate
    frequencies, transform = s_transform(signal, rate)
    f, tau = frequencies[40], t[130]
    window = f / np.sqrt(2 * np.pi) * np.exp(-((t - tau) ** 2) * f**2 / 2)
    assert transform[40, 130] == pytest.approx(np.sum(signal * window * np.exp(-2j * np.pi * f * t)) / rate)
    np.testing.assert_allclose(transform.sum(axis=-1), np.fft.rfft(signal), atol=1e-10)
    np.testing.assert_allclose(s_transform(signal, rate, band=(f, f))[1][0], transform[40])


def test_the_s_transform_at_zero_frequency_is_the_mean_at_all_times():
    signal = np.random.default_rng(3).standard_normal(64)
    _, transform = s_transform(signal)
    np.testing.assert_allclose(transform[0], signal.mean(), rtol=0, atol=1e-13)
