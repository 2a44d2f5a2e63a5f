import numpy as np
import pytest

from ambient_dask.methods.obs.tilt_compliance import (
    GAUGE,
    Relation,
    below,
    horizontal,
    tilt_angle,
    tilt_direction,
)
from tests.methods.obs.matrices import N_BINS, exact_matrix, limits

BINS = np.arange(N_BINS)


def test_a_correction_spares_the_trend_and_fades_out_at_its_cutoff():
    frequencies = np.array([0, 0.001, 0.002, 0.003, 0.095, 0.0975, 0.1, 0.2])
    np.testing.assert_allclose(below(frequencies, 0.1), [0, 0, 0, 1, 1, 0.5, 0, 0], atol=1e-6)


@pytest.mark.parametrize(("coherence", "strength"), [(-0.9, 0), (0.6, 0), (0.64, 0.5), (0.68, 1)])
def test_the_gate_opens_over_a_fifth_of_the_way_to_full_coherence(coherence, strength):
    gate = limits(min_coherence=0.6).gate(np.full(N_BINS, coherence))
    np.testing.assert_allclose(gate, strength, atol=1e-5)


def test_the_gate_discounts_what_few_windows_explain_by_chance():
    # Three sources fit a quarter of what is unrelated in twelve windows. A true 0.55 is halfway up the gate.
    apparent = np.sqrt(0.55**2 + (1 - 0.55**2) / 4)
    np.testing.assert_allclose(limits(windows=12).gate(np.full(N_BINS, apparent), sources=3), 0.5, atol=1e-5)


def test_one_coherent_frequency_does_not_open_the_gate():
    assert not limits().gate(np.where(BINS == 30, 1, 0.2)).any()


def test_coherence_admittance_and_lead_of_a_known_system():
    # The vertical has 3 parts in amplitude from the pressure, 60 degrees ahead of it, and 4 from another source.
    matrix = exact_matrix([3 * np.exp(1j * np.pi / 3), 4], [], [], [2])
    relation = Relation.of(matrix, GAUGE)
    np.testing.assert_allclose(relation.coherence, 0.6 * np.exp(1j * np.pi / 3))
    np.testing.assert_allclose(relation.admittance, 1.5)
    np.testing.assert_allclose(relation.down_weighted(), 0.3)
    np.testing.assert_allclose(relation.down_weighted(np.pi / 3), 0.6)


def test_the_direction_is_found_to_a_tenth_of_a_degree_and_the_low_octaves_decide():
    # Bins 3 to 19 are fewer than the rest, but span more octaves.
    direction = np.radians(np.where(BINS < 20, 357.7, 177.7))
    matrix = exact_matrix([np.cos(direction), np.sin(direction), 0.2], [1], [0, 1], [])
    assert tilt_direction(matrix, limits().tilt) == pytest.approx(357.7, abs=0.06)


def test_the_angle_is_the_arctangent_of_the_admittance_in_phase():
    matrix = exact_matrix([np.tan(np.radians(30)) + 0.3j, 0.01], [1], [], [])
    assert tilt_angle(Relation.of(matrix, horizontal(0.0)), limits()) == pytest.approx(30)


def test_each_frequency_counts_towards_the_angle_by_the_inverse_of_its_noise_power():
    leak = np.where(BINS < 30, 0.02, 0.04)
    noise = np.where(BINS < 30, 0.001, 0.003)
    matrix = exact_matrix([leak, noise], [1], [], [])
    expected = np.average(leak[3:50], weights=noise[3:50] ** -2)
    angle = tilt_angle(Relation.of(matrix, horizontal(0.0)), limits(tilt=50))
    assert np.tan(np.radians(angle)) == pytest.approx(expected)
