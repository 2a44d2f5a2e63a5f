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
from ambient_dask.methods.records.stage import BLOCK_STATIONS
from ambient_dask.methods.records.survey import Survey
from ambient_dask.signal.response import Response
from ambient_dask.units import DAY

FIRST_DAY = 13000  # since 1970
TIMED_DAYS = 5


class FullIndex(Index):
    """Three channels of every station on every day, each with a change of response half way."""

    def __init__(self, stations: int, days: int) -> None:
        super().__init__()
        self._n_days = days
        self._channels = [Channel(f"TA.S{i:04}", f"LH{letter}", 1.0) for i in range(stations) for letter in "ZNE"]

    def channels(self) -> dict[int, Channel]:
        return dict(enumerate(self._channels))

    def coverage(self) -> NDArray[np.void]:
        rows = np.zeros((self._n_days, len(self._channels)), COVERAGE)
        rows["channel"] = np.arange(len(self._channels))
        rows["day"] = FIRST_DAY + np.arange(self._n_days)[:, None]
        rows["seconds"] = DAY
        rows["digest"] = 1
        return rows.ravel()

    def files_on(self, day: int) -> Iterator[tuple[int, str, int, float]]:
        for key, channel in enumerate(self._channels):
            yield key, f"{channel.station}.{channel.code}.{day}", 1, DAY

    def epochs(self) -> list[Epoch]:
        frequencies = response_frequencies(1.0)
        old = Response.from_values(frequencies, np.full(len(frequencies), 1e8, complex))
        new = Response.from_values(frequencies, np.full(len(frequencies), 4e8, complex))
        change = (FIRST_DAY + self._n_days / 2 + 0.3) * DAY  # within a day
        epochs = []
        for channel in self._channels:
            azimuth, dip = LETTERS[channel.code[-1]]
            place = {"azimuth": azimuth, "dip": dip, "latitude": 40.0, "longitude": -100.0, "elevation": 0.0}
            for start, end, response in ((0.0, change, old), (change, np.inf, new)):
                epochs.append(Epoch(channel.station, channel.code, start, end, **place, response=response, fault=""))
        return epochs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1700)
    parser.add_argument("--days", type=int, default=3653)
    options = parser.parse_args()
    index = FullIndex(options.stations, options.days)

    start = time.process_time()
    survey = Survey(index, DataSettings.parse({"paths": "."}), RecordsSettings())
    seconds = time.process_time() - start
    print(f"{np.count_nonzero(survey.fingerprints):,} station-days laid out in {seconds:.1f} s of CPU")

    start = time.process_time()
    for day in range(FIRST_DAY, FIRST_DAY + TIMED_DAYS):
        for first in range(0, options.stations, BLOCK_STATIONS):
            survey.station_days(day, survey.stations[first : first + BLOCK_STATIONS])
    seconds = (time.process_time() - start) / TIMED_DAYS
    print(f"One day's jobs, {BLOCK_STATIONS} stations at a time: {seconds:.2f} s of CPU")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


if __name__ == "__main__":
    main()
