"""A small network in a known medium, which the demo and the examples share."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ambient_dask.synthetic.coda import ScatteredWaves
from ambient_dask.synthetic.files import geographic, write_mseed, write_stationxml
from ambient_dask.synthetic.seafloor import SeaFloor
from ambient_dask.synthetic.wavefield import PlaneWaves

ON_LAND = {"XX.ALP": (-60, -20), "XX.BAY": (55, -45), "XX.COL": (40, 60), "XX.DUN": (-45, 70)}  # km east and north
OFFSHORE = {"XX.SEA": (-300, -200)}
STATIONS = ON_LAND | OFFSHORE
SEA_FLOOR = SeaFloor(tilt=10, compliance=10)
CHANNELS = ("LHZ", "LHN", "LHE", "LDH")  # only the sea-floor station records the last, the pressure
RATE = 1.0  # Hz
FIRST_DAY = date(2024, 1, 1)
N_DAYS = 4

# Three kinds of wave, each in a band of its own, in Hz.
SWELL = (0.015, 0.03)
DIRECT = (0.05, 0.25)
SCATTERED = (0.34, 0.44)

RAYLEIGH, LOVE = 3.0, 3.4  # km/s: the group velocities of the direct waves
SWELL_VELOCITY = 3.8  # km/s
DISPERSION = 0.012  # Hz: f0 of `phase_velocity`
HEADING = 50  # degrees, in which the swell travels, and most of the direct waves
DROP = -0.002  # dv/v of the scattered waves
DROP_DAY = 2  # the first day with it, counted from zero
LOCAL_NOISE = 0.7  # at each station, relative to the waves


def phase_velocity(group_velocity: float, frequency: ArrayLike) -> NDArray[np.float64]:
    """km/s, of the direct waves.

    Their wavenumber is k = 2 pi (f - f0) / U. The group velocity 2 pi df/dk is then U at every frequency, so a packet
    keeps its shape. The phase velocity 2 pi f / k is higher, by 8 % at 6 s and by 14 % at 10 s.
    """
    return group_velocity / (1 - DISPERSION / np.asarray(frequency, float))


def recorded_days() -> Iterator[dict[str, NDArray[np.float32]]]:
    """For each day, the records of each station in the order of `CHANNELS`, shape (channel, sample)."""
    positions = list(STATIONS.values())
    around = np.arange(0, 360, 3.0)
    headings = HEADING + around - 20 * np.sin(np.radians(around))  # twice as dense ahead as behind
    rayleigh, love = partial(phase_velocity, RAYLEIGH), partial(phase_velocity, LOVE)
    direct = PlaneWaves(DIRECT, rayleigh, love, headings).days(positions, RATE, seed=0, components="ZNE")
    swell = PlaneWaves(SWELL, SWELL_VELOCITY, headings=HEADING).days(positions, RATE, seed=1, components="ZNE")
    dvv = DROP * (np.arange(N_DAYS) >= DROP_DAY)
    codas = ScatteredWaves(SCATTERED).days(3 * len(positions), RATE, dvv, seed=2)
    random = np.random.default_rng(1)
    for day, coda in enumerate(codas):
        ground = next(direct) + (next(swell) + coda.reshape(len(positions), 3, -1)) / 3
        ground += LOCAL_NOISE * random.standard_normal(ground.shape, np.float32)
        records = dict(zip(STATIONS, ground, strict=True))
        yield records | {name: SEA_FLOOR.record(records[name], RATE, seed=day) for name in OFFSHORE}


def coordinates() -> Mapping[str, list[float]]:
    """The latitude and the longitude of each station."""
    return dict(zip(STATIONS, geographic(list(STATIONS.values())).tolist(), strict=True))


def write_network(folder: Path) -> None:
    """Write stations.xml, and the records as miniSEED in the folder `archive`."""
    write_stationxml(folder / "stations.xml", coordinates(), CHANNELS, RATE)
    for number, records in enumerate(recorded_days()):
        day = FIRST_DAY + timedelta(number)
        for station, record in records.items():
            for channel, samples in zip(CHANNELS, record, strict=False):
                path = folder / "archive" / f"{station}.{channel}.{day}"
                write_mseed(path, station, channel, day, RATE, 1000 * samples)
