"""Which samples a window holds, and which windows are dropped, on records that are simple enough to count by hand."""

import numpy as np
import pytest
import scipy.signal

from ambient_dask import correlate
from tests.support import DAY, records_dataset

RATE = 0.25
HOUR = 900  # samples
HOURS = {"band": (0.01, 0.1), "window": 3600, "overlap": 0, "interval": 3600, "max_lag": 100}


def noise(n_components=1, n_days=1):
    return np.random.default_rng(0).standard_normal((2, n_components, n_days, round(DAY * RATE)))


def lost_hours(result):
    return np.flatnonzero(result.windows.values.ravel() == 0).tolist()


def test_one_missing_sample_drops_only_the_window_that_holds_it():
    waveform = noise()
    waveform[0, 0, 0, [3 * HOUR, 8 * HOUR - 1]] = np.nan
    assert lost_hours(correlate(records_dataset(waveform), **HOURS)) == [3, 7]


@pytest.mark.parametrize(("reject", "lost"), [(6, [2, 5]), (10, [5]), (False, [])])
def test_reject_is_in_standard_deviations_of_the_window(reject, lost):
    # With the spikes, the deviations are 1.04 and 1.2. So they stand 7.7 and 17 deviations high.
    waveform = noise()
    waveform[0, 0, 0, 2 * HOUR + 400] = 8
    waveform[1, 0, 0, 5 * HOUR + 400] = -20
    assert lost_hours(correlate(records_dataset(waveform), reject=reject, **HOURS)) == lost


def test_a_drifting_dead_channel_is_flat_and_weak_noise_on_an_offset_is_not():
    waveform = noise()
    waveform[0, 0, 0, HOUR : 2 * HOUR] = np.linspace(0, 1234.5, HOUR)
    waveform[1] += 1e5
    result = correlate(records_dataset(waveform), **HOURS).compute()
    assert lost_hours(result) == [1]
    assert result.dropped.sel(reason="flat").sum() == 1


def test_an_interval_of_several_days_needs_min_windows_in_all_of_them_together():
    waveform = noise(n_days=2)
    waveform[0, 0, 1, 4 * HOUR :] = np.nan
    keys = HOURS | {"interval": 2 * DAY}
    enough = correlate(records_dataset(waveform), min_windows=28, **keys).compute()
    assert enough.windows.item() == 28
    assert enough.dropped.values.ravel().tolist() == [20, 0, 0]
    too_few = correlate(records_dataset(waveform), min_windows=29, **keys).compute()
    assert too_few.windows.item() == 0
    assert np.isnan(too_few.ccf).all()


def test_a_path_without_a_direction_has_no_radial_but_keeps_its_vertical():
    records = records_dataset(noise(n_components=3), "ZNE", positions=[(0, 0), (0, 0)])
    result = correlate(records, components=["ZZ", "RR", "ZT"], **HOURS).compute().isel(pair=0, time=0)
    assert result.windows.values.tolist() == [1, 0, 0]
    assert np.isnan(result.ccf).all("lag").values.tolist() == [False, True, True]


def test_a_lag_of_whole_samples_is_not_rounded_down():
    records = records_dataset(np.zeros((2, 1, 1, 25 * DAY), "f4"))
    assert 4.6 * 25 < 115  # in floating point
    assert correlate(records, max_lag=4.6).lag.values[-1] == pytest.approx(4.6)


def test_without_whitening_a_tone_gives_its_mean_lagged_product():
    """Decimation must leave the top of the band alone, and no lag may wrap round."""
    times = np.arange(DAY)
    frequency = 0.112  # which a decimation by four would already damp
    tones = 3 * np.cos(2 * np.pi * frequency * np.array([times, times - 2]))
    keys = {"band": (0.02, 0.12), "window": 3600, "max_lag": 3000, "whitening": "none"}
    ccf = correlate(records_dataset(tones[:, None, None]), **keys).ccf.squeeze().compute()

    taper = scipy.signal.windows.tukey(3600, 0.1, sym=False)
    shared = np.correlate(taper, taper, "full")[3599 + ccf.lag.values.astype(int)] / np.sum(taper**2)
    expected = 3**2 / 2 * np.cos(2 * np.pi * frequency * (ccf.lag.values - 2)) * shared
    np.testing.assert_allclose(ccf, expected, atol=0.005)
