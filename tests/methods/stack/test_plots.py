import numpy as np
import pytest

from ambient_dask import plot_dost, plot_record_section, stack
from tests.pulses import LAG, noise, pulse
from tests.support import correlations_dataset


def stacks_of(traces, distances, rate=1.0):
    """From an array (pair, lag)."""
    correlations = correlations_dataset(traces[:, None, None], rate=rate)
    return stack(correlations.assign_coords(distance=("pair", distances)), methods="linear").compute()


def test_a_record_section_of_many_pairs_shows_the_moveout():
    distances = np.linspace(50, 1000, 900)
    causal = pulse(distances[:, None] / 3) * (LAG > 0)
    image = plot_record_section(stacks_of(causal, distances)).axes[0].images[0].get_array()
    np.testing.assert_allclose(LAG[image.argmax(axis=1)], np.linspace(50, 1000, len(image)) / 3, atol=2)


def test_a_pair_of_unknown_distance_is_drawn_if_there_is_no_other():
    assert len(plot_record_section(stacks_of(noise(1), [np.nan])).axes[0].lines) == 1


def test_a_record_section_shows_the_band_that_is_asked_for():
    two_waves = 3 * pulse(100, frequency=0.08) + pulse(250, frequency=0.3)
    (line,) = plot_record_section(stacks_of(two_waves[None], [300.0], rate=2), band=(0.4, 0.8)).axes[0].lines
    lag, height = line.get_data()
    assert abs(lag[height.argmax()]) == 125
    assert np.median(height) == pytest.approx(300, abs=0.01)


def test_the_brightest_cell_of_a_dost_plane_holds_the_pulse():
    causal = pulse(160, frequency=0.19) * (LAG > 0)  # 80 s and 0.38 Hz, at two samples a second
    plane = plot_dost(stacks_of(causal[None], [300.0], rate=2)).axes[1]
    octave = max(plane.collections, key=lambda mesh: mesh.get_array().max())
    cell = octave.get_array().argmax()
    corners = octave.get_coordinates()
    assert corners[0, cell : cell + 2, 0].mean() == pytest.approx(80)
    assert corners[:, cell, 1].tolist() == [0.25, 0.5]
