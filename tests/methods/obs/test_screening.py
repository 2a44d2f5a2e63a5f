import numpy as np
import pytest

from ambient_dask.methods.obs.screening import screened_matrix


@pytest.fixture
def spectra():
    """Z = 5 H1 plus a residual of amplitude 1, in 200 windows and 60 bins. Only the phases are random."""
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (4, 200, 60))
    spectra = np.exp(1j * phases)
    spectra[0] += 5 * spectra[1]
    return spectra


def amplify_residual(spectra, window, factor):
    spectra[0, window] += (factor - 1) * (spectra[0, window] - 5 * spectra[1, window])


@pytest.mark.parametrize(("reject", "left_out"), [(2, [10, 20]), (3, [20]), (4, [])])
def test_the_limit_is_on_the_amplitude_of_the_residual(spectra, reject, left_out):
    amplify_residual(spectra, 10, 2.5)
    amplify_residual(spectra, 20, 3.5)
    spectra[:2, 30] += 5 * spectra[1, 30] * np.array([[5], [1]])  # a strong current, which the fit explains
    _, kept = screened_matrix(spectra, judged_bins=60, reject=reject)
    assert np.flatnonzero(~kept).tolist() == left_out


def test_a_noisy_window_counts_by_the_inverse_of_its_residual_power(spectra):
    amplify_residual(spectra, slice(0, 40), 2)
    amplify_residual(spectra, slice(40, 50), 10)
    matrix, _ = screened_matrix(spectra, judged_bins=40, reject=3)
    residual = np.array([1, -5, 0, 0])
    power = (matrix @ residual @ residual).real
    assert power.mean() == pytest.approx((40 + 150) / (40 / 4 + 150), rel=0.02)


def test_only_the_judged_bins_can_reject_a_window(spectra):
    spectra[0, 10, 45:] += 100
    assert screened_matrix(spectra, judged_bins=40, reject=3)[1].all()
    assert not screened_matrix(spectra, judged_bins=60, reject=3)[1][10]


def test_the_quieter_half_always_stays(spectra):
    _, kept = screened_matrix(spectra, judged_bins=60, reject=1.000001)
    assert kept.sum() == 100


def test_a_window_that_is_loud_on_two_channels_cannot_bend_the_fit_to_itself(spectra):
    # An earthquake on the vertical and the gauge, which a plain least-squares fit would take for compliance.
    spectra[[0, 3], 10] += 1e4 * spectra[3, 10]
    _, kept = screened_matrix(spectra, judged_bins=60, reject=3)
    assert np.flatnonzero(~kept).tolist() == [10]
