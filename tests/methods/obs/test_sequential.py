import numpy as np
import pytest

from ambient_dask.methods.obs.sequential import fit_in_turn
from tests.methods.obs.matrices import N_BINS, exact_matrix, limits

BINS = np.arange(N_BINS)
PARABOLA = 0.5 * (BINS / N_BINS) ** 2 - 0.2 * BINS / N_BINS + 0.1  # radians


@pytest.mark.parametrize("quarters", [0, 1, 2, 3])
def test_a_parabolic_phase_and_a_rough_admittance_come_back(quarters):
    function = (2 + BINS % 2) * np.exp(1j * (quarters * np.pi / 2 + PARABOLA))
    fit = fit_in_turn(exact_matrix([function, 0.1], [], [], [1]), limits(tilt=0), iterations=1)
    np.testing.assert_allclose(fit.transfer[3:, 3], function[3:], rtol=1e-6)


def test_the_parabola_of_the_phase_follows_the_coherent_frequencies():
    noise = np.where(BINS % 2, 0.5, 0.1)
    phase = PARABOLA + 0.2 * (BINS % 2)
    fit = fit_in_turn(exact_matrix([np.exp(1j * phase), noise], [], [], [1]), limits(tilt=0), iterations=1)
    expected = np.polyval(np.polyfit(BINS[3:], phase[3:], 2, w=1 / noise[3:]), BINS[3:])
    np.testing.assert_allclose(np.angle(fit.transfer[3:, 3]), expected, atol=1e-6)


def test_a_coherent_wave_at_the_wrong_phase_is_left():
    function = np.where(BINS < 45, 1, 1j)
    fit = fit_in_turn(exact_matrix([function, 0.01], [], [], [1]), limits(tilt=0), iterations=1)
    np.testing.assert_allclose(fit.transfer[3:43, 3], 1, atol=0.01)
    assert not fit.transfer[47:].any()


@pytest.mark.parametrize("on_horizontal", [3j, -3j])
def test_one_iteration_is_exact_when_ocean_waves_move_the_horizontals_too(on_horizontal):
    # Z = 0.1 H1 + 2 P. The sources are the waves, a current along each horizontal, and the ground.
    matrix = exact_matrix([2 + 0.1 * on_horizontal, 0.1, 0, 0.01], [on_horizontal, 1], [0, 0, 1], [1])
    fit = fit_in_turn(matrix, limits(), iterations=1)
    assert not fit.tilt_first
    np.testing.assert_allclose(fit.transfer[3:], np.tile([0, 0.1, 0, 2], (N_BINS - 3, 1)), atol=1e-4)


def test_the_order_follows_the_mean_coherence_and_not_the_width_of_the_band():
    # Below bin 10 the coherences are 0.6 for the tilt and 0.8 for the compliance. The tilt goes on above that.
    matrix = exact_matrix([0.6, 0.8], [1], [0, 0, 1], [0, 1])
    assert not fit_in_turn(matrix, limits(compliance=10), iterations=1).tilt_first


def test_a_weak_noise_is_found_within_one_iteration_and_the_first_fit_is_not_repeated():
    matrix = exact_matrix([1, 0.2, 0.01], [1], [0, 0, 0, 1], [0, 1])
    fit = fit_in_turn(matrix, limits(), iterations=1)
    assert fit.tilt_first
    np.testing.assert_allclose(fit.relations.tilt.coherence[3:], 1 / np.linalg.norm([1, 0.2, 0.01]))
    np.testing.assert_allclose(fit.relations.compliance.coherence[3:], 0.2 / np.hypot(0.2, 0.01))
