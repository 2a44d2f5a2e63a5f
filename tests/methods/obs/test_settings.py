"""Each key of [obs] reaches the result."""

import numpy as np
import pytest

from ambient_dask.errors import UsageError
from ambient_dask.methods.obs.stage import clean_obs
from tests.seafloor import RATE, station_day
from tests.support import records_dataset


def cleaned(channels, depth=150, **settings):
    records = records_dataset(channels[None, :, None], "ZNEP")
    return clean_obs(records, water_depth={"XX.S00": depth}, **settings).compute(scheduler="sync").squeeze()


@pytest.fixture(scope="module")
def channels():
    return station_day(tilt=40, compliance=15)[0]


def test_the_window_sets_the_frequencies_and_the_number_of_windows(channels):
    day = cleaned(channels, window=4800, reject=100)
    np.testing.assert_allclose(day.frequency, np.arange(1201) / 4800)
    assert day.windows == 2 * 86400 / 4800 - 1


def test_a_window_with_too_few_samples_is_refused(channels):
    with pytest.raises(UsageError, match="holds only 25 samples"):
        cleaned(channels[:, ::4], window=200)


def test_each_correction_ends_at_its_cutoff():
    channels = np.random.default_rng(0).standard_normal((4, round(86400 * RATE)))
    channels[0] = 0.01 * channels[0] + 0.1 * channels[1] + channels[3]
    # In 1000 m of water, that of the compliance is 0.0442 Hz.
    day = cleaned(channels, depth=1000, tilt_cutoff=0.0302)
    highest = day.frequency.where(day.gate > 0).max("frequency")
    np.testing.assert_allclose(highest, [0.03, 0.044])


@pytest.mark.parametrize(("min_coherence", "corrections"), [(0.5, "compliance"), (0.92, "none")])
def test_a_noise_is_corrected_only_above_the_least_coherence(min_coherence, corrections):
    channels = np.random.default_rng(0).standard_normal((4, round(86400 * RATE)))
    channels[0] = 0.6 * channels[0] + 0.8 * channels[3]
    day = cleaned(channels, min_coherence=min_coherence)
    assert day.coherence.sel(noise="compliance").mean() == pytest.approx(0.8, abs=0.02)
    assert day.corrections == corrections
    assert "the vertical is not coherent with the horizontals" in day.notes.item()


@pytest.mark.parametrize(("reject", "windows"), [(3, 83), (100, 85)])
def test_an_earthquake_is_left_out_of_the_fit_if_it_passes_reject(channels, reject, windows):
    shaken = channels.copy()
    shaken[0, 10200:10300] += 50 * np.random.default_rng(0).standard_normal(100)  # in two of the 85 windows
    assert cleaned(shaken, reject=reject).windows == windows


def test_a_second_iteration_of_the_sequential_method_removes_more(channels):
    once, twice = (cleaned(channels, method="sequential", iterations=n) for n in (1, 2))
    assert twice.order == "tilt first"
    assert twice.reduction[0] > 1.2 * once.reduction[0]
