"""The windows of a beam against SciPy's short-time Fourier transform."""

import numpy as np
import pytest
import scipy.signal

from ambient_dask.methods.beam.spectra import Windowing, window_spectra


@pytest.mark.parametrize("unit", [1, 1e-20])
def test_the_spectra_are_scipys_with_unit_energy(unit):
    record = np.random.default_rng(0).standard_normal(1200) + 30
    windowing = Windowing(rate=2.0, band=(0.02, 0.3), length=100, intervals=2)
    spectra = window_spectra((unit * record).astype(np.float32)[None], windowing)[0]
    for ours, interval in zip(spectra, np.split(record, 2), strict=True):
        _, _, theirs = scipy.signal.spectrogram(interval, window="hann", nperseg=100, noverlap=50, mode="complex")
        in_band = theirs[1:16].T  # 0.02 to 0.3 Hz, with both edges
        np.testing.assert_allclose(ours, in_band / np.linalg.norm(in_band, axis=1, keepdims=True), atol=1e-4)
