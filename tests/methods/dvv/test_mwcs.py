"""What sets MWCS apart from stretching: its windows, and their weights."""

import numpy as np
import pytest

from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.synthetic.coda import band_noise
from tests.support import Tones, correlations_dataset

RATE, BAND = 5.0, (0.2, 1.2)
LAGS = np.arange(-400, 401) / RATE
CODA = Tones(BAND, 150)


def against_clean_coda(days, **settings):
    correlations = correlations_dataset(np.vstack([CODA(LAGS), days])[None, None], RATE)
    result = measure_dvv(correlations, band=BAND, coda=(10, 70), reference=["2024-01-01", "2024-01-01"], **settings)
    return result.compute().squeeze().isel(time=slice(1, None))


def test_windows_with_a_burst_of_noise_weigh_less():
    burst = 3 * np.exp(-(((LAGS - 60) / 4) ** 2))
    noise = band_noise(np.random.default_rng(0), (60, len(LAGS)), RATE, BAND)
    result = against_clean_coda(CODA(LAGS) + (0.1 + burst) * noise)
    scatter = result.dvv.std("time")
    assert scatter.sel(technique="mwcs") < 0.4 * scatter.sel(technique="stretching")


def test_the_coherence_is_a_mean_over_windows_and_not_over_energy():
    """The acausal side is a hundredth as strong, and has another coda."""
    day = np.where(LAGS > 0, CODA(LAGS), 0.01 * Tones(BAND, 150, seed=1)(LAGS))
    result = against_clean_coda(day, methods=["mwcs", "stretching"], mwcs_window=30)
    # Stretching sees half of the reference's energy. Unrelated windows of 30 s have a coherence of about 0.2.
    assert result.coherence.sel(technique="stretching") == pytest.approx(np.sqrt(0.5), abs=0.05)
    assert result.coherence.sel(technique="mwcs") == pytest.approx((1 + 0.2) / 2, abs=0.05)


@pytest.mark.parametrize("window", [8, 24])
def test_the_coherence_of_noise_follows_the_length_of_the_windows(window):
    """That of N independent samples is about sqrt(pi / 4 N). A sine taper leaves 2/3 of length times bandwidth."""
    noise = band_noise(np.random.default_rng(0), (20, len(LAGS)), RATE, BAND)
    result = against_clean_coda(noise, methods="mwcs", mwcs_window=window, max_dvv=1e-4, max_shift=0)
    assert result.coherence.mean() == pytest.approx(np.sqrt(np.pi / 4 / (2 / 3 * window)), rel=0.15)
