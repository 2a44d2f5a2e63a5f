"""The plane waves that other tests take as the truth."""

import numpy as np
import pytest
import scipy.signal

from ambient_dask.synthetic.wavefield import PlaneWaves

BAND = (0.05, 0.2)


def test_a_rayleigh_wave_has_unit_variance_and_is_retrograde():
    vertical, north, east = next(PlaneWaves(BAND, headings=90).days([(0, 0)], 1, 0, "ZNE"))[0]
    assert vertical.var() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(north, 0, atol=1e-5)
    # At a crest the ground moves against the wave: with Z = cos, R = -sin, which is minus the Hilbert transform.
    np.testing.assert_allclose(east, -0.7 * scipy.signal.hilbert(vertical).imag, atol=1e-4)


def test_each_wave_takes_its_distance_over_its_velocity():
    waves = PlaneWaves(BAND, rayleigh=3, love=4, headings=90)
    western, eastern = next(waves.days([(0, 0), (120, 50)], 1, 0, "ZN", seconds=2000))
    np.testing.assert_allclose(eastern[0], np.roll(western[0], 40), atol=1e-3)
    np.testing.assert_allclose(eastern[1], np.roll(western[1], 30), atol=1e-3)
    assert western[1].std() > 0.5
