import numpy as np
import pytest

from ambient_dask.methods.obs.masks import find_transients, with_margin

RATE = 1
SECONDS = np.arange(20000)
NOTHING = np.zeros(len(SECONDS), bool)


def steady(frequencies=(0.006, 0.03, 0.075, 0.15)):
    """A vertical with a constant power in each band."""
    return sum(np.cos(2 * np.pi * frequency * (SECONDS + 0.5)) for frequency in frequencies)


def swell(duration):
    """From 0 to 1 and back, around the middle of the record."""
    return np.exp(-(((SECONDS - 10000) / (duration / 2)) ** 4))


def test_the_margin_is_200_seconds_on_each_side():
    assert np.flatnonzero(with_margin(SECONDS == 5000, rate=2)).tolist() == list(range(4600, 5401))


@pytest.mark.parametrize("units", [1, 1e-25])
@pytest.mark.parametrize("frequency", [0.006, 0.03, 0.075, 0.15])
@pytest.mark.parametrize(("louder", "masked"), [(1.15, False), (1.3, True)])
def test_a_lasting_rise_in_any_band_is_masked_from_a_fifth_on(frequency, louder, masked, units):
    corrected = steady() + (louder - 1) * swell(10000) * steady([frequency])
    mask = find_transients(units * steady(), units * corrected, NOTHING, RATE, highest_cutoff=0.11)
    assert mask[10000] == mask.any() == masked


@pytest.mark.parametrize(("louder", "masked"), [(1.4, False), (1.7, True)])
def test_a_short_rise_is_masked_from_a_half_on(louder, masked):
    corrected = steady() + (louder - 1) * swell(100) * steady([0.15])
    assert find_transients(steady(), corrected, NOTHING, RATE, highest_cutoff=0.11).any() == masked


def test_a_sharp_transient_costs_only_a_short_span():
    corrected = steady() + 30 * swell(100) * steady([0.15])
    mask = find_transients(steady(), corrected, NOTHING, RATE, highest_cutoff=0.11)
    # Half the transient, half the short running mean and the margin: 50 + 40 + 200 s, and the tails of the first.
    assert mask[9720:10280].all()
    assert mask.sum() < 2 * 320


def test_a_lull_in_the_raw_record_is_not_masked():
    raw = steady() - 0.7 * swell(100) * steady([0.15])
    assert not find_transients(raw, steady(), NOTHING, RATE, highest_cutoff=0.11).any()


@pytest.mark.parametrize(("cutoff", "masked"), [(0.11, False), (0.35, True)])
def test_transients_are_sought_up_to_the_highest_cutoff(cutoff, masked):
    corrected = steady() + 5 * swell(1000) * steady([0.3])
    assert find_transients(steady(), corrected, NOTHING, RATE, highest_cutoff=cutoff).any() == masked
