"""Tracks from small tables of picks."""

import numpy as np

from ambient_dask.methods.symmetry.tracking import track

nan = np.nan


def follow(times, max_jump=1.0):
    """The tracks of picks (interval, pick) that all have the same phase."""
    times = np.array(times, float)
    return track(times, np.zeros_like(times), np.ones_like(times), max_jump)


def test_the_phase_gives_the_change_of_time_and_the_envelopes_its_mean():
    true = np.array([[10.0], [10.1], [9.8], [9.9]])
    error = np.array([[0.06], [-0.05], [0.03], [-0.04]])  # of the envelopes' peaks, with a mean of zero
    frequency = 2.0
    phase = (170 + 360 * frequency * error + 180) % 360 - 180
    tracks = track(true + error, phase, np.full_like(true, frequency), max_jump=1)
    np.testing.assert_allclose(tracks.arrival_time, true, atol=1e-5)
    np.testing.assert_allclose(tracks.dvv[:, 0], [0, -0.01, 0.02, 0.01], atol=1e-6)


def test_the_jump_counts_from_the_last_sighting():
    times = [[10], [10.8], [nan], [11.6], [12.4]]
    np.testing.assert_allclose(follow(times).arrival_time, times, rtol=1e-6)


def test_a_track_takes_only_the_strongest_pick_of_an_interval():
    tracks = follow([[10, nan], [10.5, 10.1]])
    np.testing.assert_allclose(tracks.arrival_time, [[10, nan], [10.5, 10.1]], rtol=1e-6)


def test_the_tracks_seen_most_often_are_kept_in_the_order_of_their_lags():
    tracks = follow([[5, 30], [30, 20], [20, 30]])
    np.testing.assert_allclose(tracks.arrival_time, [[nan, 30], [20, 30], [20, 30]])


def test_a_steady_arrival_outlasts_a_spell_of_stray_picks():
    times = [[10]] * 8 + [[20 + 5 * stray] for stray in range(8)] + [[10]] * 2
    np.testing.assert_allclose(follow(times).arrival_time[:, 0], [10] * 8 + [nan] * 8 + [10] * 2)


def test_tracks_that_have_long_ended_make_room_for_a_new_one():
    ended = [[lag] for lag in (10, 20, 30, 40) for _ in range(2)] + [[nan]] * 20
    # The new arrival at 50 s is seen in every other interval, between stray picks.
    later = [[50], [60], [50], [70], [50], [80], [50]]
    assert np.nansum(follow(ended + later).arrival_time == 50) == 4
