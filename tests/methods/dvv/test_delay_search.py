"""The coarse search, against a correlation along each trial line in turn."""

import numpy as np

from ambient_dask.methods.dvv.baseband import Baseband
from ambient_dask.methods.dvv.delay_search import DelaySearch
from tests.support import Tones

RATE, REACH = 5.0, 60
LAGS = np.arange(-400, 401) / RATE
BASEBAND = Baseband(RATE, len(LAGS), band=(0.2, 1.2), reach=REACH, margin=2)
SEARCH = DelaySearch(BASEBAND, top=1.2, reach=REACH, max_dvv=0.01, max_shift=1)


def coda(times):
    return Tones((0.35, 0.85), 40)(times) * np.exp(-(((np.abs(times) - 30) / 15) ** 4))


def surface(current, reference):
    signals = BASEBAND.signals(BASEBAND.spectra(np.array([current, reference])))
    return SEARCH.surface(signals[:1], signals[1:])


def test_the_surface_is_the_correlation_along_each_line():
    def current(times):
        return coda((times + 0.4) / (1 - 0.3 / REACH))

    found = surface(current(LAGS), coda(LAGS))
    delays = -SEARCH.advances[:, None, None] * LAGS / REACH + SEARCH.shifts[:, None]
    plain = current(LAGS + delays) @ coda(LAGS)
    np.testing.assert_allclose(found[0] / found.max(), plain / plain.max(), atol=0.06)  # pieces are not stretched
    np.testing.assert_allclose(SEARCH.best(found), [[0.3, -0.4]], atol=SEARCH.spacing / 2)


def test_an_autocorrelation_is_searched_at_zero_shift_only():
    even = coda(np.abs(LAGS))
    searched = surface(even, even)[0].any(axis=0)
    np.testing.assert_allclose(SEARCH.shifts[searched], [0], atol=1e-6)
