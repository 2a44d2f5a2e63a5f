"""Days are counted from 1 January 1970, in UTC. These turn them into dates."""

from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

EPOCH = date(1970, 1, 1)


def day_text(day: int) -> str:
    """A day since 1970, as a date."""
    return str(EPOCH + timedelta(int(day)))


def days_text(days: NDArray[np.integer]) -> str:
    """Rising days since 1970, as dates and ranges of dates."""
    spans = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
    texts = [f"{day_text(span[0])} to {day_text(span[-1])}" if len(span) > 1 else day_text(span[0]) for span in spans]
    return ", ".join(texts)


def day_axis(days: range) -> NDArray[np.datetime64]:
    """The starts of days since 1970."""
    return np.array(days, "datetime64[D]").astype("datetime64[ns]")
