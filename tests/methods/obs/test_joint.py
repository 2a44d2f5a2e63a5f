import numpy as np
import pytest

from ambient_dask.methods.obs.joint import fit_jointly
from tests.methods.obs.matrices import exact_matrix, limits

# Z = 0.1 H1 + 0.05j P. The sources are a current, ocean waves that also move H1, the ground, and a current along H2.
MIXED = exact_matrix([0.1, 0.1 + 0.05j, 0.001], [1, 1], [0, 0, 0, 1], [0, 1])


@pytest.mark.parametrize(
    ("tilt", "compliance", "between"),
    [(40, 20, [0, 0.1 + 0.025j, 0, 0]), (20, 40, [0, 0, 0, 0.1 + 0.05j])],
)
def test_each_frequency_is_fitted_to_the_channels_whose_cutoff_lies_above_it(tilt, compliance, between):
    allowed = limits(tilt, compliance)
    fit = fit_jointly(MIXED, allowed)
    np.testing.assert_allclose(fit.transfer[10], [0, 0.1, 0, 0.05j], atol=1e-8)
    np.testing.assert_allclose(fit.transfer[30], between, atol=1e-8)
    assert not fit.transfer[40:].any()
    np.testing.assert_allclose(fit.gates, [allowed.tilt, allowed.compliance])


def test_each_noise_is_reported_with_the_other_taken_out():
    tilt, compliance = fit_jointly(MIXED, limits()).relations
    np.testing.assert_allclose(tilt.admittance[3:], 0.1, rtol=1e-5)
    np.testing.assert_allclose(compliance.admittance[3:], 0.05, rtol=1e-5)
    np.testing.assert_allclose(np.angle(compliance.coherence[3:], deg=True), 90, atol=1e-3)


@pytest.mark.parametrize(
    ("leak", "fitted"),
    [(0.09j, 0.09j), (0.5 + 0.4j, 0.5 + 0.4j), (0.2 + 0.3j, 0.2 + 0.15j), (0.3 + 0.7j, 0.3)],
)
def test_only_a_large_leak_out_of_phase_is_spared(leak, fitted):
    fit = fit_jointly(exact_matrix([leak, 0.001], [1], [0, 0, 1], []), limits(compliance=0, min_coherence=0))
    np.testing.assert_allclose(fit.transfer[3:, 1], fitted, atol=1e-6)


@pytest.mark.parametrize(("sources", "allowed"), [(3, {}), (2, {"compliance": 0}), (1, {"tilt": 0})])
def test_each_model_is_discounted_for_its_number_of_sources(sources, allowed):
    # A true coherence of 0.91 is halfway up a gate that opens from 0.9. Chance adds to it in twelve windows.
    unexplained = (1 - 0.91**2) * (1 - sources / 12)
    shares = {3: [0.5, 0.5], 2: [1, 0], 1: [0, 1]}[sources]
    vertical = np.sqrt([*np.multiply(shares, 1 - unexplained), unexplained])
    # Each noise alone is far more coherent in the top bins, so that both sensors are used.
    matrix = exact_matrix(vertical, [1], [0, 0, 0, 1], [0, 1])
    matrix[40:] = exact_matrix(np.sqrt(shares), [1], [0, 0, 0, 1], [0, 1])[40:]
    fit = fit_jointly(matrix, limits(**allowed, min_coherence=0.9, windows=12))
    assert max(fit.gates.tilt[10], fit.gates.compliance[10]) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(("vertical", "dead"), [([1, 0.001, 0.1], [3]), ([0.001, 1, 0.1], [1, 2])])
def test_a_sensor_that_explains_nothing_is_not_used(vertical, dead):
    fit = fit_jointly(exact_matrix(vertical, [1], [0, 0, 0, 1], [0, 1]), limits())
    assert fit.transfer.any()
    assert not fit.transfer[:, dead].any()
