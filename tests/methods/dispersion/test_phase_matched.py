"""The phase-matched filter on a wave whose group times are known."""

import numpy as np
import pytest
import scipy.fft

from ambient_dask.methods.dispersion.phase_matched import phase_matched
from ambient_dask.signal.narrow_band import Spectra

FREQUENCY = scipy.fft.rfftfreq(1024)
BANDS = np.linspace(0.02, 0.2, 19)


def wave(delay):
    """Its group time is delay + 1000 f seconds."""
    amplitude = np.exp(-(((FREQUENCY - 0.11) / 0.03) ** 2))
    return amplitude * np.exp(-2j * np.pi * (delay * FREQUENCY + 500 * FREQUENCY**2))


@pytest.mark.parametrize(("offset", "kept"), [(0, 1), (-25, 1), (25, 1), (130, 0), (-130, 0)])
def test_only_what_arrives_near_the_group_times_is_kept(offset, kept):
    times = 100 + 1000 * BANDS
    spectra = Spectra(wave(100 + offset)[None].astype(np.complex64), spacing=FREQUENCY[1], duration=700)
    cleaned = phase_matched(spectra, times[None], BANDS, longest_period=40)
    np.testing.assert_allclose(cleaned.values, kept * spectra.values, atol=0.005)


def test_one_wrong_group_time_does_not_harm_the_wave():
    times = 100 + 1000 * BANDS
    times[9] += 300
    spectra = Spectra(wave(100)[None].astype(np.complex64), spacing=FREQUENCY[1], duration=700)
    cleaned = phase_matched(spectra, times[None], BANDS, longest_period=40)
    np.testing.assert_allclose(cleaned.values, spectra.values, atol=0.05)
