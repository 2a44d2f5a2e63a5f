"""The whole number of cycles N on a path, which the phase of an arrival does not tell.

The delays of a `Ridge` are continuous from band to band, so one N serves all bands of a trace. It is settled in one
of them, the anchor. A long period is best for that: the path then holds few cycles, and a rough velocity counts them.
"""

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dispersion.bands import SPACING, central_frequencies
from ambient_dask.signal.ftan import PHASE_OVER_GROUP, Analysis, Ridge

# What makes an arrival clear enough for the anchor.
ANCHOR_SNR = 5
ANCHOR_CYCLES = 1.5  # the least group time, in periods
ANCHOR_DETUNING = 0.3  # the most by which ln(instantaneous period) may differ from ln(central period)


def whole_cycles(
    analysis: Analysis, ridge: Ridge, distance: NDArray, constant_phase: float, reference: NDArray | None
) -> NDArray[np.float64]:
    """N of each trace, such that k r is near delay + constant_phase + 2 pi N.

    Parameters
    ----------
    ridge
        In the bands of `central_frequencies`.
    distance
        r of each trace, in km.
    constant_phase
        Of the component, in radians.
    reference
        Rows of period in seconds and phase velocity in km/s. Without them, it is guessed from the group velocity.
    """
    anchor = _anchor_band(analysis, ridge, reference)
    traces = np.arange(len(anchor))
    omega = ridge.omega[traces, anchor]
    group_time = ridge.time[traces, anchor]
    delay = ridge.delay[traces, anchor]

    # k r = omega r / c
    if reference is None:
        expected_kr = omega * group_time / PHASE_OVER_GROUP
    else:
        reference_periods, reference_velocities = reference.T
        phase_velocity = np.interp(2 * np.pi / omega, reference_periods, reference_velocities)
        expected_kr = omega * distance / phase_velocity
    return np.rint((expected_kr - delay - constant_phase) / (2 * np.pi))


def _anchor_band(analysis: Analysis, ridge: Ridge, reference: NDArray | None) -> NDArray[np.intp]:
    """For each trace, the band of the longest period to which its clearest arrival can be followed without a break."""
    frequencies = central_frequencies(analysis)
    periods = 2 * np.pi / ridge.omega  # the instantaneous ones, shape (trace, band)

    enough_cycles = ridge.time >= ANCHOR_CYCLES * periods
    near_centre = np.abs(np.log(periods * frequencies)) < ANCHOR_DETUNING
    clear = enough_cycles & near_centre & (ridge.snr >= ANCHOR_SNR) & ~ridge.at_edge
    if reference is not None:
        # Beyond the end of the reference there is no velocity to count the cycles with.
        longest = max(reference[-1, 0], min(analysis.periods))
        clear &= periods <= longest * (1 + SPACING)
    start = _starting_band(analysis, ridge.snr, clear, enough_cycles)

    # Entry i is the step from band i + 1 to band i, which has the longer period. The step can be taken if band i is
    # clear, and if the group time changes by less than half a period plus 8 % of itself.
    greatest_change = periods[:, 1:] / 2 + SPACING * ridge.time[:, 1:]
    can_step = clear[:, :-1] & (np.abs(np.diff(ridge.time)) < greatest_change)

    # The walk ends above the first break below the start, or else in band 0.
    bands = np.arange(len(frequencies))
    is_break = ~can_step & (bands[:-1] < start[:, None])
    return np.where(is_break, bands[1:], 0).max(axis=-1)


def _starting_band(analysis: Analysis, snr: NDArray, clear: NDArray, enough_cycles: NDArray) -> NDArray[np.intp]:
    """For each trace, the best band among the periods asked for. The arrays have the shape (trace, band)."""
    frequencies = central_frequencies(analysis)
    nearest_asked = np.clip(1 / frequencies, min(analysis.periods), max(analysis.periods))
    is_asked = np.abs(np.log(frequencies * nearest_asked)) <= SPACING

    # Three ranks of merit. Above 2: the clear bands, by their signal-to-noise ratio. From 1 to 2: bands with enough
    # cycles, the longest period first. Under 1: all others, the shortest period first.
    position = np.arange(len(frequencies)) / len(frequencies)
    merit = np.where(enough_cycles, 2 - position, position)
    merit = np.where(clear, 2 + snr, merit)
    return np.where(is_asked, merit, -1).argmax(axis=-1)
