"""The stations, pairs and station-days of the last run, which fix the order of the stores' axes."""

import io
import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from ambient_dask.engine.store import STATE
from ambient_dask.engine.store.files import update_file


@dataclass(frozen=True)
class StoredAxes:
    """Labels in their stored order, and whether each station had data on each day from `first_day` on."""

    stations: list[str]
    pairs: list[str]
    first_day: int
    live: NDArray[np.bool_]

    @classmethod
    def empty(cls) -> "StoredAxes":
        return cls([], [], 0, np.zeros((0, 0), bool))

    @classmethod
    def load(cls, output: Path) -> "StoredAxes":
        """Empty for a new output folder, or if the file is damaged: the ledgers notice any other order."""
        try:
            with _path(output).open("rb") as file, np.load(file) as arrays:
                stations, pairs, first_day = json.loads(arrays["labels"].tobytes())
                return cls(stations, pairs, first_day, arrays["live"])
        except (FileNotFoundError, BadZipFile, zlib.error, ValueError, EOFError, KeyError):
            return cls.empty()

    def save(self, output: Path) -> None:
        labels = json.dumps([self.stations, self.pairs, self.first_day]).encode()
        content = io.BytesIO()
        np.savez_compressed(content, labels=np.frombuffer(labels, np.uint8), live=self.live)
        update_file(_path(output), content.getvalue())

    def lost_in(self, new: "StoredAxes") -> dict[str, NDArray[np.intp]]:
        """The days since 1970 that each station had, and no longer has."""
        row = {station: i for i, station in enumerate(new.stations)}
        lost = {}
        for station, live in zip(self.stations, self.live, strict=True):
            days = np.flatnonzero(live) + self.first_day
            if station in row:
                days = np.setdiff1d(days, np.flatnonzero(new.live[row[station]]) + new.first_day)
            if len(days):
                lost[station] = days
        return lost


def _path(output: Path) -> Path:
    return output / STATE / "axes.npz"
