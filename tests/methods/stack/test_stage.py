import numpy as np
import pytest
import scipy.signal
import xarray as xr

from ambient_dask import UsageError, read_correlations, stack
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.methods.stack.sums import stack_sums, stacks_from_sums
from tests.pulses import noise, noisy_days, pulse, uneven_days
from tests.support import band_passed, correlations_dataset

FROM_SUMS = ["linear", "amplitude", "phase_weighted", "phase_coherence"]


def test_neither_chunks_nor_units_matter():
    days = noisy_days()
    expected = stack(days).compute()
    xr.testing.assert_allclose(stack(days.chunk(pair=4, time=1, lag=300)).compute(), expected, atol=1e-5)
    tiny = stack(days.assign(ccf=days.ccf * 1e-20)).ccf * 1e20
    xr.testing.assert_allclose(tiny.compute(), expected.ccf, atol=1e-4)


def test_dates_and_sums_over_spans_give_the_stack_of_those_days():
    days = correlations_dataset(pulse() + noise(2, 1, 8))
    keys = {"methods": FROM_SUMS, "dates": ["2024-01-02", "2024-01-05"]}
    expected = stack(days.isel(time=slice(1, 5)), methods=FROM_SUMS).compute()
    xr.testing.assert_allclose(stack(days, **keys).compute(), expected, atol=1e-5)

    settings = StackSettings.parse(keys)
    sums = sum(stack_sums(days.isel(time=slice(i, i + 3)), settings) for i in (0, 3, 6))
    xr.testing.assert_allclose(stacks_from_sums(sums, settings).compute(), expected, atol=1e-5)


def test_a_day_of_nan_is_left_out_whatever_its_count_says():
    days = uneven_days()
    days.ccf[:, :, 1] = np.nan
    methods = [*FROM_SUMS, "robust"]
    expected = stack(days.drop_isel(time=1), methods=methods).compute()
    xr.testing.assert_allclose(stack(days, methods=methods).compute(), expected, atol=1e-5)


def test_one_sided_correlations_are_refused():
    with pytest.raises(UsageError, match="zero at the centre"):
        stack(uneven_days().sel(lag=slice(0, None)))


def test_the_stacking_methods_on_a_path_half_round_the_earth(data):
    distance = 16582
    correlations = read_correlations(data / "ech-can-daily")
    assert not correlations.skipped
    assert correlations.distance.item() == pytest.approx(distance, abs=5)
    methods = [*FROM_SUMS, "robust"]
    stacks = stack(correlations, methods=methods).compute()
    assert stacks.intervals.item() == 60

    ccf = stacks.ccf.values[:, 0, 0].astype(float)
    folded = (ccf + ccf[:, ::-1])[:, ccf.shape[-1] // 2 :] / 2
    traces = band_passed(folded, (0.004, 0.01), 0.25)
    envelopes = np.abs(scipy.signal.hilbert(traces))
    lag = 4.0 * np.arange(traces.shape[-1])
    in_signal = (lag > distance / 5) & (lag < distance / 3)
    ratios = envelopes[:, in_signal].max(axis=1) / traces[:, lag > 8000].std(axis=1)
    snr = dict(zip(methods, ratios.tolist(), strict=True))
    arrivals = lag[in_signal][envelopes[:, in_signal].argmax(axis=1)]
    print({method: round(ratio, 1) for method, ratio in snr.items()}, arrivals)

    np.testing.assert_allclose(arrivals, 4492, rtol=0.03)
    assert min(snr["phase_weighted"], snr["phase_coherence"]) > 1.3 * snr["linear"]
    assert min(snr["amplitude"], snr["robust"]) > 0.8 * snr["linear"]  # neither gains on this path
