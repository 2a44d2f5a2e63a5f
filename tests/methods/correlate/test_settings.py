"""The defaults that depend on the sampling rate, as docs/project-file.md gives them."""

import pytest

from ambient_dask.methods.correlate.settings import CorrelateSettings


@pytest.mark.parametrize(
    ("window", "rate", "band", "max_lag"),
    [(1800, 1, (0.01, 0.4), 600), (1800, 20, (0.2, 8), 100), (60, 1, (2 / 60, 0.4), 20)],
)
def test_the_default_band_and_lags_follow_the_rate_and_the_window(window, rate, band, max_lag):
    settings = CorrelateSettings.parse({"window": window}).at_rate(rate)
    assert settings.band == pytest.approx(band)
    assert settings.max_lag == pytest.approx(max_lag)
