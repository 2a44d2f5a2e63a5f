"""The peak between samples, on Gaussian chirps, for which it is exact."""

import numpy as np
import pytest

from ambient_dask.signal.peaks import summit


def chirp(peak):
    """Three samples of a signal with an amplitude of 5, a phase of 0.4 and an advance of 2.5 at its peak."""
    x = np.arange(-1, 2) - peak
    return 5 * np.exp(1j * (0.4 + 2.5 * x) - (0.3 + 0.3j) * x**2)[None]


def test_the_peak_of_a_gaussian_chirp_is_exact():
    top = summit(chirp(0.35), advance=2)
    assert top.found
    found = [top.offset, top.amplitude, top.phase, top.advance, top.chirp]
    np.testing.assert_allclose(np.ravel(found), [0.35, 5, 0.4, 2.5, np.pi / 8])


@pytest.mark.parametrize("peak", [-0.6, 0.6])
def test_a_flank_is_no_peak(peak):
    top = summit(chirp(peak), advance=2)
    assert not top.found
    assert top.offset == 0
