"""Time and memory to lay out a large archive, and to say what is read on one day of it.

The index is made up in memory, so that the figures are those of the survey alone.
"""

import argparse
import resource
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import LETTERS, Channel
from ambient_dask.archive.index import COVERAGE, Index
from ambient_dask.archive.metadata import Epoch, response_frequencies
from ambient_dask.archive.settings import DataSettings
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.methods.records.survey import Survey
from ambient_dask.signal.response import Response
from ambient_dask.units import DAY

FIRST_DAY = 13000


class FullIndex(Index):
    """Three channels of every station on every day, each with a change of response half way."""

    def __init__(self, stations: int, days: int) -> None:
        super().__init__()
        self._span = days
        self._all = [Channel(f"TA.S{i:04}", f"LH{letter}", 1.0) for i in range(stations) for letter in "ZNE"]

    def channels(self) -> dict[int, Channel]:
        return dict(enumerate(self._all))

    def coverage(self) -> NDArray[np.void]:
        rows = np.zeros((self._span, len(self._all)), COVERAGE)
        rows["channel"], rows["day"] = np.arange(len(self._all)), FIRST_DAY + np.arange(self._span)[:, None]
        rows["seconds"], rows["digest"] = DAY, 1
        return rows.ravel()

    def files_on(self, day: int) -> Iterator[tuple[int, str, int, float]]:
        return ((key, f"{channel.station}.{channel.code}.{day}", 1, DAY) for key, channel in enumerate(self._all))

    def epochs(self) -> list[Epoch]:
        frequencies, change = response_frequencies(1.0), (FIRST_DAY + self._span / 2 + 0.3) * DAY
        old, new = (Response.from_values(frequencies, np.full(len(frequencies), gain, complex)) for gain in (1e8, 4e8))
        return [
            Epoch(station, code, start, end, *LETTERS[code[-1]], 40.0, -100.0, 0.0, response, "")
            for station, code, *_ in self._all
            for start, end, response in ((0.0, change, old), (change, np.inf, new))
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1700)
    parser.add_argument("--days", type=int, default=3653)
    options = parser.parse_args()
    index, start = FullIndex(options.stations, options.days), time.process_time()
    survey = Survey(index, DataSettings.parse({"paths": "."}), RecordsSettings())
    print(
        f"{np.count_nonzero(survey.fingerprints):,} station-days laid out in {time.process_time() - start:.1f} s of CPU"
    )
    start = time.process_time()
    for day in range(FIRST_DAY, FIRST_DAY + 5):
        for first in range(0, options.stations, 16):
            survey.station_days(day, survey.stations[first : first + 16])
    print(f"One day's jobs, 16 stations at a time: {(time.process_time() - start) / 5:.2f} s of CPU")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


if __name__ == "__main__":
    main()
