from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from ambient_dask.methods.obs.seafloor import Cleaning, Flag, clean_day
from ambient_dask.signal.water_waves import compliance_cutoff
from ambient_dask.synthetic.seafloor import SeaFloor
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests.seafloor import RATE, reductions, station_day
from tests.support import band_passed

JOINT = Cleaning(RATE, 1000, "joint", tilt_cutoff=0.11, min_coherence=0.5, iterations=2, reject=3)
SEQUENTIAL = replace(JOINT, method="sequential")
both_methods = pytest.mark.parametrize("cleaning", [JOINT, SEQUENTIAL], ids=["joint", "sequential"])


def error(day, ground):
    """What is left of the noise from 0.01 to 0.08 Hz, over the true motion there."""
    left = np.nan_to_num(day.waveform - ground)
    return band_passed(left, (0.01, 0.08), RATE)[500:-500].std() / band_passed(ground, (0.01, 0.08), RATE).std()


def test_the_cutoffs_are_those_of_the_paper():
    assert compliance_cutoff(123) == pytest.approx(0.126, abs=5e-4)
    assert compliance_cutoff(2584) == pytest.approx(0.027, abs=5e-4)


@both_methods
@pytest.mark.parametrize(("direction", "angle"), [(33.3, 0.2), (121, 1), (200.5, 3), (359.5, 0.5)])
def test_a_tilt_comes_back_from_any_quadrant(cleaning, direction, angle):
    channels, _ = station_day(round(direction), direction=direction, angle=angle, tilt=3)
    day = clean_day(channels, 150, cleaning)
    assert abs((day.fit.direction - direction + 180) % 360 - 180) < 2
    assert day.angle == pytest.approx(angle, rel=0.05)


@both_methods
@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize("polarity", [1, -1])
def test_velocity_and_displacement_are_cleaned_alike_at_either_polarity(cleaning, velocity, polarity):
    channels, ground = station_day(velocity=velocity, tilt=10, compliance=10)
    channels[3] *= polarity
    day = clean_day(channels * np.float32(1e-9), 150, cleaning)
    assert error(replace(day, waveform=channels[0]), ground) > 15
    assert error(replace(day, waveform=day.waveform * 1e9), ground) < 0.4
    assert (day.flags == Flag.KEPT).all()
    phase = np.angle(day.fit.relations[1].coherence[40:160].mean() / (-polarity * (1j if velocity else 1)), deg=True)
    assert abs(phase) < 1


@pytest.mark.parametrize(("tilt", "compliance"), [(40, 15), (10, 40)])
def test_the_stronger_noise_goes_first_and_a_second_iteration_helps(tilt, compliance):
    channels, ground = station_day(tilt=tilt, compliance=compliance)
    once, twice = (clean_day(channels, 150, replace(SEQUENTIAL, iterations=n)) for n in (1, 2))
    assert twice.fit.tilt_first == (tilt > compliance)
    assert error(twice, ground) < 0.5 * error(once, ground)


@both_methods
def test_nothing_changes_above_the_cutoffs_however_coherent(cleaning):
    channels = np.random.default_rng(0).standard_normal((4, 43200), np.float32)
    channels[0] = 0.01 * channels[0] + channels[3]
    frequencies, before = scipy.signal.welch(channels[0], RATE, nperseg=1000)
    _, after = scipy.signal.welch(clean_day(channels, 2584, cleaning).waveform, RATE, nperseg=1000)
    assert (after / before)[(frequencies > 0.006) & (frequencies < 0.02)].max() < 0.01
    np.testing.assert_allclose(after[frequencies > 0.029], before[frequencies > 0.029], rtol=0.01)


@both_methods
def test_channels_without_coherence_leave_the_vertical_as_it_is_even_in_their_gaps(cleaning):
    channels = np.random.default_rng(1).standard_normal((4, 43200), np.float32)
    channels[3, 5000:9000] = np.nan
    np.testing.assert_array_equal(clean_day(channels, 150, cleaning).waveform, channels[0])


@both_methods
def test_a_rayleigh_wave_from_one_side_is_not_taken_for_tilt(cleaning):
    ground = next(PlaneWaves((0.05, 0.2), headings=[70]).days([[0, 0]], RATE, 0, "ZNE"))[0]
    ground += 0.1 * np.random.default_rng(0).standard_normal(ground.shape, np.float32)
    day = clean_day(SeaFloor(2500, tilt=1e-4, compliance=10).record(ground, RATE, 0), 2500, cleaning)
    kept, true = (band_passed(trace, (0.05, 0.1), RATE) for trace in (day.waveform, ground[0]))
    assert kept @ true / (true @ true) == pytest.approx(1, abs=0.02)


@both_methods
@pytest.mark.parametrize("channel", [1, 3])
@pytest.mark.parametrize("size", [30, 1e4])
def test_transients_and_gaps_on_other_channels_are_masked_and_spoil_nothing(cleaning, channel, size):
    channels, ground = station_day(tilt=10, compliance=10)
    channels[channel, 10000:10040] += size * channels[channel].std() * np.hanning(40)
    channels[channel, 20000:21500] = np.nan
    channels[0, 30000:30100] = np.nan
    day = clean_day(channels, 150, cleaning)
    assert (day.flags[10000:10040] == Flag.TRANSIENT_ON_OTHER_CHANNEL).all()
    assert (day.flags[20000:21500] == Flag.GAP_ON_OTHER_CHANNEL).all()
    np.testing.assert_array_equal(day.flags == Flag.NO_DATA, np.isnan(channels[0]))
    np.testing.assert_array_equal(day.flags == Flag.KEPT, np.isfinite(day.waveform))
    assert np.isnan(day.waveform).mean() < 0.1
    assert reductions(channels[0], day.waveform, RATE).min() > 0.95
    assert np.nanmedian(np.abs(day.waveform - ground)) < 0.3


@both_methods
def test_an_earthquake_stays_in_the_record_and_out_of_the_fit(cleaning):
    channels, ground = station_day(tilt=10, compliance=10)
    quake = np.zeros_like(channels[:3])
    quake[:, 15000:17000] = 3000 * np.random.default_rng(5).standard_normal((3, 2000)) * np.hanning(2000)
    channels[:3] += quake
    day = clean_day(channels, 150, cleaning)
    assert (day.flags == Flag.KEPT).all()
    assert day.waveform @ quake[0] / (quake[0] @ quake[0]) == pytest.approx(1, abs=0.01)
    day.waveform[14500:17500] = np.nan
    assert error(day, ground) < 0.4


def test_tides_on_the_gauge_and_offsets_do_no_harm():
    channels, ground = station_day(tilt=10, compliance=10)
    channels[3] += 1e6 + 1e4 * np.sin(2 * np.pi * np.arange(43200) / RATE / 44712)
    channels[1] += 1e5
    day = clean_day(channels, 150, JOINT)
    assert np.isnan(day.waveform).mean() < 0.02
    assert error(day, ground) < 0.5


def test_fast_records_are_cleaned_without_a_shift():
    ground = np.random.default_rng(0).standard_normal((3, 4 * 86400), np.float32)
    channels = SeaFloor(tilt=10, compliance=10).record(ground, 4, 0)
    day = clean_day(channels, 150, replace(JOINT, rate=4, length=8000))
    assert (day.waveform - ground[0])[4000:-4000].std() < 0.02 * channels[0].std()
