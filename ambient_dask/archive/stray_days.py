"""Days whose dates come from a clock that was not set. One of them would stretch the time axis by decades."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.contents import EARLIEST, LATEST
from ambient_dask.units import DAY

APART = 366  # days without data that separate one spell of data from the next
SCRAP = 0.1  # of the fullest channel-day: a spell whose channel-days all hold less is taken for a fault of the clock


def stray_days(coverages: Iterable[NDArray[np.void]], today: int) -> NDArray[np.intp]:
    """The days of those spells that are scraps, or that start at the clock's zero or in the future.

    `coverages` holds each channel's rows of `Index.coverage`. All days are counted from 1970.
    """
    # The seconds of the fullest channel, on every day that a record can have.
    origin = int(EARLIEST // DAY)
    fullest = np.zeros(int(LATEST // DAY) - origin + 1, np.float32)
    for coverage in coverages:
        places = coverage["day"] - origin
        seconds = np.minimum(coverage["seconds"], DAY)  # repeated data add up to more
        fullest[places] = np.maximum(fullest[places], seconds)

    days = np.flatnonzero(fullest) + origin
    spells = np.split(days, np.flatnonzero(np.diff(days) > APART) + 1)
    # Both tests allow for an error of a day. If all spells fail them, the dates are taken as they are.
    credible = [spell for spell in spells if abs(spell[0]) > 1 and spell[0] <= today + 1] or spells
    sizes = [fullest[spell - origin].max(initial=0) for spell in credible]
    least_size = SCRAP * max(sizes)
    kept = [spell for spell, size in zip(credible, sizes, strict=True) if size >= least_size]
    return np.setdiff1d(days, np.concatenate(kept))
