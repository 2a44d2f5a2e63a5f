"""The band in which the whole cycles are settled, on ridges that are built for it."""

import numpy as np
import pytest

from ambient_dask.methods.dispersion.bands import central_frequencies
from ambient_dask.methods.dispersion.whole_cycles import whole_cycles
from ambient_dask.signal.ftan import Analysis, Ridge

ANALYSIS = Analysis(rate=1, periods=(5, 10), velocities=(1.5, 5))
PERIODS = 1 / central_frequencies(ANALYSIS)[None]  # from about 3 to 30 s
DISTANCE = np.array([900.0])
LACKING = 4  # cycles
# 2.5 % faster than the wave. That is under half a cycle above 15 s, but more than one cycle at 7 s.
ROUGH = np.array([[3, 3.075], [40, 3.075]])


def ridge(**changes):
    """Of a wave at 3 km/s that is clearest at 7 s."""
    omega = 2 * np.pi / PERIODS
    clean = Ridge(
        time=np.full(PERIODS.shape, 300.0),
        omega=omega,
        delay=omega * 300 - np.pi / 4 - 2 * np.pi * LACKING,
        snr=30 - 10 * np.abs(np.log(PERIODS / 7)),
        at_edge=np.zeros(PERIODS.shape, bool),
    )
    return clean._replace(**changes)


def cycles(arrivals, reference=ROUGH):
    return whole_cycles(ANALYSIS, arrivals, DISTANCE, np.pi / 4, reference).item()


@pytest.mark.parametrize(
    ("field", "factor"), [("snr", 0.1), ("time", 1.3), ("omega", 0.65), ("at_edge", None), ("reference", None)]
)
def test_the_wave_is_followed_to_long_periods_but_not_past_a_break(field, factor):
    beyond = PERIODS > 22
    changes = {"delay": ridge().delay + 20 * beyond}
    if factor:
        changes[field] = getattr(ridge(), field) * np.where(beyond, factor, 1)
    if field == "at_edge":
        changes[field] = beyond
    reference = np.array([[3, 3.075], [20, 3.075]]) if field == "reference" else ROUGH
    assert cycles(ridge(**changes), reference) == LACKING


def test_the_walk_starts_at_the_clearest_of_the_periods_asked_for():
    # Only the delays from 6 to 8 s are right. A clearer arrival lies beyond the periods, and a weaker one within them.
    right = (PERIODS > 6) & (PERIODS < 8)
    snr = np.select([right, PERIODS > 15, PERIODS > 9], [20, 50, 10], default=1)
    assert cycles(ridge(snr=snr, delay=ridge().delay + 20 * ~right), np.array([[3, 3], [40, 3]])) == LACKING


def test_without_a_clear_arrival_the_longest_period_asked_for_is_taken():
    right = (PERIODS > 9) & (PERIODS < 11)
    weak = ridge(snr=np.ones(PERIODS.shape), delay=ridge().delay + 20 * ~right)
    assert cycles(weak, np.array([[3, 3], [40, 3]])) == LACKING


def test_without_a_reference_the_phase_is_taken_to_be_a_tenth_faster_than_the_group():
    assert cycles(ridge(time=np.full(PERIODS.shape, 330.0)), reference=None) == LACKING


def test_a_band_in_which_the_path_has_too_few_cycles_is_not_used():
    # A group time of 30 s is under 1.5 periods beyond 20 s.
    arrivals = ridge(time=np.full(PERIODS.shape, 30.0), delay=ridge().delay + 20 * (PERIODS > 20))
    assert cycles(arrivals) == LACKING
