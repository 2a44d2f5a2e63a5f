"""SAC's poles and zeros: the transfer function, and what the comments and the file's name say."""

import numpy as np
import pytest
import scipy.signal
from obspy import UTCDateTime

from ambient_dask.archive.metadata import response_frequencies
from ambient_dask.archive.pole_zero import read_poles_and_zeros

# The roots are not in conjugate pairs, so that the sign of their imaginary parts matters. Two zeros are not listed.
ROOTS = "ZEROS 3\n-2 0.5\nPOLES 2\n-0.3 0.4\n-5 -1\nCONSTANT -40\n"


def epoch(comments="", name="XX.A..BHZ"):
    (only,) = read_poles_and_zeros(comments + ROOTS, name)
    return only


@pytest.mark.parametrize(("channel", "zeros_at_origin"), [("BHZ", 1), ("BDH", 2)])
def test_the_response_is_that_of_scipy(channel, zeros_at_origin):
    """A seismometer's is given for displacement, and loses a zero as one for velocity. A gauge's is given for Pa."""
    frequencies = response_frequencies(20)
    zeros = [-2 + 0.5j] + [0] * zeros_at_origin
    _, expected = scipy.signal.freqs_zpk(zeros, [-0.3 + 0.4j, -5 - 1j], -40, worN=2 * np.pi * frequencies)
    amplitude, phase = epoch("* SAMPLE RATE : 20\n", f"XX.A..{channel}").response.polar(frequencies)
    np.testing.assert_allclose(amplitude * np.exp(1j * phase), expected, rtol=1e-4)


@pytest.mark.parametrize("text", ["2004-03-01T21:07:13", "2004/03/01 21:07:13.0000", "2004,061,21:07:13"])
def test_times_are_read_with_a_month_or_a_day_of_the_year(text):
    assert epoch(f"* START : {text}\n").start == UTCDateTime(2004, 3, 1, 21, 7, 13).timestamp


def test_the_name_that_rdseed_gives_holds_codes_and_dates():
    found = epoch(name="SAC_PZs_IU_ANMO_BHZ_00_2004.061.21.07.13.0000_2599.365.23.59.59.99999")
    assert (found.station, found.code) == ("IU.ANMO.00", "BHZ")
    assert (found.start, found.end) == (UTCDateTime(2004, 3, 1, 21, 7, 13).timestamp, np.inf)


@pytest.mark.parametrize(
    ("channel", "comment", "dip"),
    [
        ("BHZ", "DIP (SEED) : 0", 0),
        ("BHZ", "DIP (SAC) : 0", -90),
        ("BHN", "DIP (SAC) : 100", 10),
        ("BHZ", "DIP : 0", -90),
        ("BHZ", "DIP : -90", -90),
        ("BHZ", "DIP : 180", 90),
        ("BHN", "DIP : 0", 0),
        ("BHN", "DIP : 90", 0),
        ("BH1", "DIP : 90", 0),
    ],
)
def test_the_dip_counts_down_from_the_horizontal(channel, comment, dip):
    assert epoch(f"* {comment}\n", f"XX.A..{channel}").dip == dip
