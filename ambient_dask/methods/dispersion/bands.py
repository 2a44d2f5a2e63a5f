"""The narrow bands of the analysis, which are spaced evenly in the logarithm of the frequency."""

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.ftan import Analysis

SPACING = 0.08  # between bands, in ln(frequency)
# A band's instantaneous period differs from its central one, so the bands reach past the periods asked for.
SHORT_MARGIN = 1.6  # the shortest period asked for, over that of the last band
LONG_MARGIN = 3.0  # the first band's period over the longest asked for: whole cycles are best counted where few
HIGHEST_CENTRE = 0.55  # of the sampling rate, which is just above the Nyquist frequency


def central_frequencies(analysis: Analysis) -> NDArray[np.float64]:
    """The centres of the bands in Hz, from the lowest up.

    They are whole powers of exp(SPACING), so asking for one more period does not move the bands of the others.
    """
    lowest = 1 / (LONG_MARGIN * max(analysis.periods))
    highest = min(SHORT_MARGIN / min(analysis.periods), HIGHEST_CENTRE * analysis.rate)
    first = np.floor(np.log(lowest) / SPACING)
    last = np.ceil(np.log(highest) / SPACING)
    return np.exp(SPACING * np.arange(first, last + 1))
