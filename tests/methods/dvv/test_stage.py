"""dv/v on correlations whose stretch is known."""

import numpy as np
import pytest
import scipy.fft
import scipy.interpolate
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.methods.denoise.stage import denoise
from ambient_dask.methods.dvv.comparison import Reason
from ambient_dask.methods.dvv.errors import weaver_error
from ambient_dask.methods.dvv.stage import measure_dvv
from benchmarks import dvv_errors
from tests.support import Tones, computing_nothing, correlations_dataset

RATE, BAND = 5.0, (0.2, 1.2)
LAGS = np.arange(-400, 401) / RATE
FIRST_DAY = ["2024-01-01", "2024-01-01"]
SETTINGS = {"band": BAND, "coda": (10, 70)}


def coda(dvv, shift=0.0, seed=0):
    """Exact: what arrived at t arrives at t (1 - dvv) + shift."""
    times = (LAGS - np.reshape(shift, (-1, 1))) / (1 - np.reshape(dvv, (-1, 1)))
    return Tones(BAND, 150, seed)(times) * np.exp(-np.abs(times) / 60)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, len(LAGS)))


def dataset(ccf, rate=RATE):
    return correlations_dataset(ccf.reshape(-1, 1, *ccf.shape[-2:]), rate)


def one_pair(ccf, rate=RATE, **settings):
    result = measure_dvv(dataset(ccf, rate), **SETTINGS | {"reference": FIRST_DAY} | settings)
    return result.compute().isel(source=0, band=0, pair=0, component=0)


@pytest.fixture(scope="module", params=["UV05_UV06", "UV05_UV10", "UV06_UV10"])
def piton(data, request):
    """A real correlation at 20 Hz, as a function of lag."""
    lags, values = np.loadtxt(data / f"piton-2010/reference/msnoise_{request.param}.csv", delimiter=",", skiprows=1).T
    return lags, scipy.interpolate.InterpolatedUnivariateSpline(lags, values, k=5, ext="zeros")


@pytest.mark.parametrize("window", [(5, 30), (20, 120)])
def test_real_correlations_give_back_known_stretches(piton, window):
    lags, trace = piton
    amounts = np.array([0, 1e-4, -1e-4, 1e-3, -3e-3, 5e-3, 1e-2, -1e-2])
    result = one_pair(np.array([trace(lags / (1 - each)) for each in amounts]), 20, band=(0.2, 0.9), coda=window)
    np.testing.assert_allclose(result.dvv, [amounts, amounts], rtol=0.01)


def test_a_clock_error_is_a_shift_and_a_new_spectrum_is_within_the_error(piton):
    lags, trace = piton
    hertz = scipy.fft.rfftfreq(len(lags), 1 / 20)
    gains = np.exp(-2 * hertz), hertz, 1 + 0.8 * np.sin(9 * hertz)
    recoloured = [scipy.fft.irfft(scipy.fft.rfft(trace(lags)) * gain, len(lags)) for gain in gains]
    result = one_pair(np.array([trace(lags), trace(lags - 0.2), *recoloured]), 20, band=(0.2, 0.9), coda=(10, 60))
    np.testing.assert_allclose(result.lag_shift[:, 1], 0.2, atol=0.001)
    assert np.abs(result.dvv[:, 1]).max() < 1e-5
    assert (np.abs(result.dvv[:, 2:]) < result.error[:, 2:]).all()


@pytest.mark.parametrize("case", dvv_errors.CASES["check"], ids=lambda case: f"{case.band}")
def test_the_error_is_the_scatter_where_it_was_not_calibrated(case):
    result = dvv_errors.simulate(case, n_pairs=4, n_days=70, seed=7)
    for names in [("dvv", "error"), ("network_dvv", "network_error")]:
        ratios = dvv_errors.ratios(result, *names).values
        assert ratios.shape == (2, 2)
        assert ((ratios > 0.7) & (ratios < 1.4)).all(), (names, ratios)


def test_the_error_holds_where_cycles_are_skipped():
    result = dvv_errors.simulate(dvv_errors.Case((0.3, 0.7), (20, 70), 3.0), n_pairs=4, n_days=100)
    assert (np.abs(result.dvv) > 0.008).mean() > 0.03
    np.testing.assert_allclose(dvv_errors.ratios(result), 1, atol=0.3)


def test_stretching_agrees_with_a_plain_search():
    ccf = coda([0, 0.003, -0.001]) + 0.1 * noise([3])
    ccf = scipy.fft.irfft(
        scipy.fft.rfft(ccf) * (np.abs(scipy.fft.rfftfreq(len(LAGS), 1 / RATE) - 0.7) < 0.5), len(LAGS)
    )
    window, trials = LAGS[(np.abs(LAGS) >= 10) & (np.abs(LAGS) <= 70)], np.linspace(-0.005, 0.005, 501)
    first, *others = (scipy.interpolate.InterpolatedUnivariateSpline(LAGS, trace, k=5) for trace in ccf)
    plain = np.array([[np.corrcoef(first(window), f(window * (1 - e)))[0, 1] for e in trials] for f in others])
    result = one_pair(ccf, band=(0.1, 1.6), max_shift=0).sel(technique="stretching")
    np.testing.assert_allclose(result.dvv[1:], trials[plain.argmax(axis=1)], atol=5e-5)
    np.testing.assert_allclose(result.coherence[1:], plain.max(axis=1), atol=0.01)
    np.testing.assert_array_equal(result.lag_shift, 0)


def test_each_side_and_each_band_is_measured_alone():
    sides = np.where(LAGS > 0, coda([0, 0.002]), coda([0, -0.001]))
    for side, expected in [("causal", 0.002), ("acausal", -0.001)]:
        np.testing.assert_allclose(one_pair(sides, sides=side).dvv[:, 1], expected, rtol=0.02)
    low, high = Tones((0.2, 0.4), 60), Tones((1.0, 1.6), 60)
    ccf = np.array([low(LAGS) + high(LAGS), low(LAGS / 0.997) + high(LAGS / 1.002)])
    result = measure_dvv(dataset(ccf), band=[(0.2, 0.4), (1.0, 1.6)], coda=(10, 70), reference=FIRST_DAY)
    np.testing.assert_allclose(
        result.network_dvv.sel(band=["0.2-0.4 Hz", "1-1.6 Hz"])[0, ..., 1], [[3e-3, -2e-3]] * 2, 0.02
    )


def test_the_coda_follows_the_distance():
    ccf = np.where(np.abs(LAGS) < 40, coda([0, 0.002]), coda([0, -0.002]))
    correlations = dataset(np.array([ccf, ccf])).assign_coords(distance=("pair", [10.0, 80.0]))
    result = measure_dvv(correlations, band=BAND, coda=(5, 30), coda_velocity=2, reference=FIRST_DAY)
    np.testing.assert_allclose(result.dvv[0, :, 0, :, 0, 1], [[0.002, -0.002]] * 2, rtol=0.02)
    with pytest.raises(UsageError, match=r"reaches 110 s for XX\.A-XX\.B1"):
        measure_dvv(correlations, band=BAND, coda=(5, 30), coda_velocity=1)


def test_mwcs_windows_need_not_be_whole_samples():
    result = one_pair(coda([0, 0.004], [0, -0.3]), methods="mwcs", mwcs_window=7.33, mwcs_step=1.07)
    np.testing.assert_allclose([result.dvv[0, 1], result.lag_shift[0, 1]], [0.004, -0.3], rtol=0.005)


def test_mwcs_takes_no_phase_from_below_its_band():
    """Unrelated noise fills the lower frequencies, and the delays pass a whole cycle."""
    high = Tones((1.0, 1.8), 100)
    ccf = np.array([high(LAGS), high((LAGS - 0.4) / 0.99)]) + [3 * Tones((0.02, 0.6), 60, i)(LAGS) for i in (1, 2)]
    result = one_pair(ccf, band=(1.0, 1.8), methods="mwcs")
    np.testing.assert_allclose([result.dvv[0, 1], result.lag_shift[0, 1]], [0.01, 0.4], rtol=0.02)


def test_noise_shared_with_the_reference_does_not_shrink_a_step():
    true = np.repeat([0.001, -0.001], 2)
    ccf = np.array([coda(true, seed=seed) for seed in range(4)] * 20) + 0.8 * noise([80, 4])
    result = measure_dvv(dataset(ccf), **SETTINGS).dvv.compute()
    np.testing.assert_allclose((result * np.sign(true)).mean(["pair", "time"]), 0.001, rtol=0.06)


@pytest.mark.parametrize("reference", [None, ["2024-01-01", "2024-01-05"]])
def test_a_moving_stack_is_the_trailing_mean_by_windows(reference):
    true = np.repeat([0, 0.0006], [5, 4])
    correlations = dataset(coda(true))
    weights = np.array([100, 100, 100, 0, 50, 150, 100, 100, 100])
    correlations["windows"][:] = weights
    correlations["ccf"][:, :, 3] = np.nan
    result = measure_dvv(correlations.chunk(time=2), moving_stack=3, reference=reference, **SETTINGS)
    expected = np.convolve(true * weights, np.ones(3))[:9] / np.convolve(weights, np.ones(3))[:9]
    expected = np.where(weights > 0, expected - (0 if reference else np.average(true, weights=weights)), np.nan)
    np.testing.assert_allclose(result.network_dvv.squeeze(), [expected] * 2, atol=6e-6)


def test_what_cannot_be_measured_is_nan_with_its_reason():
    ccf = np.array([coda([0, 0.002, 0.0055, 0, 0, 0], [0, 0, 0, 1.5, 0, 0])] * 2)
    ccf[0, 4], ccf[0, 5], ccf[1, 0] = np.nan, ccf[0, 5] + 3 * noise([]), np.nan
    result = measure_dvv(dataset(ccf), reference=FIRST_DAY, max_dvv=0.005, min_coherence=0.7, **SETTINGS).compute()
    first = [
        Reason.ACCEPTED,
        Reason.ACCEPTED,
        Reason.EDGE_OF_SEARCH,
        Reason.EDGE_OF_SEARCH,
        Reason.NO_DATA,
        Reason.INCOHERENT,
    ]
    np.testing.assert_array_equal(
        result.reason.squeeze(), [[first, [Reason.NO_DATA] + [Reason.EMPTY_REFERENCE] * 5]] * 2
    )
    np.testing.assert_array_equal(result.dvv.notnull(), result.reason == Reason.ACCEPTED)
    np.testing.assert_allclose(result.network_dvv.squeeze(), [[0, 0.002] + [np.nan] * 4] * 2, atol=1e-5)


def test_the_network_mean_weighs_by_the_errors():
    ccf = np.array([coda([0, 0.002]), coda([0, 0.002]), coda([0, 0.002])])
    ccf[:, 1] += np.array([[0.1], [0.3], [1.0]]) * noise([3])
    result = measure_dvv(dataset(ccf).chunk(pair=2), reference=FIRST_DAY, **SETTINGS).isel(time=1).compute().squeeze()
    weights = result.error.astype(float) ** -2
    np.testing.assert_allclose(result.network_dvv, result.dvv.weighted(weights).mean("pair"), rtol=1e-5)
    assert (result.network_error >= 0.999 * weights.sum("pair") ** -0.5).all()
    assert (result.network_error < 2 * result.error[:, 0]).all()


def test_weavers_formula_gives_the_papers_figure():
    x = 0.8
    assert weaver_error(x, 0.5, 0.4, 20, 120) == pytest.approx(2.6e-3 * np.sqrt(1 - x * x) / (2 * x), rel=0.02)
    result = one_pair(coda([0, 0]) + 0.3 * noise([2]), error="weaver").isel(time=1)
    np.testing.assert_allclose(result.error, weaver_error(result.coherence, 1.4 * np.pi, 1 / np.pi, 10, 70), rtol=1e-4)


def test_chunks_and_units_change_nothing_and_the_graph_is_lazy():
    correlations = dataset(coda(np.linspace(0, 0.003, 5)) + 0.3 * noise([3, 5]))
    chunked = correlations.assign(ccf=correlations.ccf * np.float32(1e-18)).chunk(pair=2, time=2)
    with computing_nothing():
        lazy = measure_dvv(chunked, denoise(chunked), moving_stack=2, **SETTINGS)
    whole = measure_dvv(correlations, denoise(correlations), moving_stack=2, **SETTINGS)
    assert whole.dvv.dims == ("source", "technique", "band", "pair", "component", "time")
    xr.testing.assert_allclose(lazy.drop_vars("reference"), whole.drop_vars("reference"), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"coda": (20, 120)}, "dvv.coda reaches 120 s, but the maximum lag"),
        ({"band": [(0.2, 1), (1, 3)]}, "dvv.band goes up to 3 Hz"),
        ({"band": (1, 0.2)}, "dvv.band has the wrong value"),
        ({"coda": (20, 21)}, "dvv.coda lasts 1 s"),
        ({"mwcs_window": 100}, "dvv.mwcs_window is 100 s"),
        ({"max_shift": 60}, "dvv.max_shift"),
        ({"coda_velocity": 2}, "needs the coordinate `distance`"),
        ({"reference": ["2020-01-01", "2020-02-01"]}, "dvv.reference is 2020-01-01"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        measure_dvv(dataset(coda([0, 0])), **SETTINGS | settings)


def test_each_pair_keeps_its_coda_in_every_component_and_the_network_takes_them_all():
    true = np.array([[0.001, 0.002], [0.003, 0.004]])
    ccf = np.array([[coda([0, change]) for change in pair] for pair in true])
    # Outside the coda of its pair, each trace has changed the other way.
    ccf[0, :, 1] = np.where(np.abs(LAGS) < 40, ccf[0, :, 1], coda(-0.002))
    ccf[1, :, 1] = np.where(np.abs(LAGS) > 40, ccf[1, :, 1], coda(-0.002))
    correlations = correlations_dataset(ccf, RATE, ("ZZ", "TT")).assign_coords(distance=("pair", [10.0, 80.0]))
    result = measure_dvv(correlations, band=BAND, coda=(5, 30), coda_velocity=2, reference=FIRST_DAY)
    second_day = result.isel(time=1).compute().squeeze()
    np.testing.assert_allclose(second_day.dvv, [true, true], rtol=0.02)
    np.testing.assert_array_equal(second_day.network_count, 4)


def test_each_source_is_measured_against_its_own_reference():
    raw = dataset(np.array([coda([0, 0.002])] * 2))
    denoised = dataset(np.array([coda([0, -0.001], seed=1)] * 2))
    # The second pair has no reference day, and so no filter.
    raw["ccf"][1, :, 0] = np.nan
    denoised["ccf"][1] = np.nan
    result = measure_dvv(raw, denoised, reference=FIRST_DAY, **SETTINGS).isel(time=1).compute().squeeze()
    np.testing.assert_allclose(result.dvv.isel(pair=0), [[0.002] * 2, [-0.001] * 2], rtol=0.02)
    np.testing.assert_array_equal(result.reason.isel(pair=1), Reason.EMPTY_REFERENCE)
    with pytest.raises(UsageError, match="differ along `pair`"):
        measure_dvv(raw, denoised.isel(pair=[1, 0]), **SETTINGS)
