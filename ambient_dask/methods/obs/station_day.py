"""The stored variables of one station and day: the corrected vertical, its diagnostics, and notes on what was done."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.obs.seafloor import Cleaned, Cleaning, Flag, clean_day
from ambient_dask.methods.obs.tilt_compliance import ByNoise, Fit
from ambient_dask.methods.obs.transfer import HORIZONTALS, PRESSURE

Channels = Mapping[str, NDArray[np.float32]]


class _Sensor(NamedTuple):
    """The source from which one kind of noise is predicted."""

    name: str
    channels: list[int]


NOISES = ByNoise(tilt="tilt", compliance="compliance")
SENSORS = ByNoise(tilt=_Sensor("horizontals", HORIZONTALS), compliance=_Sensor("pressure gauge", [PRESSURE]))
MASK_CAUSES = {Flag.GAP_ON_OTHER_CHANNEL: "gaps", Flag.TRANSIENT_ON_OTHER_CHANNEL: "transients"}


def station_day_variables(channels: Channels, depth: float, cleaning: Cleaning) -> dict[str, Any]:
    """Clean one station-day, and return its variables by their stored names. Those without a value are left out.

    Parameters
    ----------
    channels
        By component, the records that have any data, each of the shape (sample,). Z is among them.
    depth
        Of the water in metres: zero on land, and NaN where unknown.
    """
    if not depth > 0:
        return _passed_through(channels, depth)

    letters = f"Z{_horizontal_pair(channels)}P"
    absent = np.full_like(channels["Z"], np.nan)
    day = clean_day(np.array([channels.get(letter, absent) for letter in letters]), depth, cleaning)

    recorded = [channel for channel, letter in enumerate(letters) if letter in channels]
    corrected, notes = _corrections(day, recorded)
    masked_seconds = 0.0
    for flag, cause in MASK_CAUSES.items():
        seconds = np.count_nonzero(day.flags == flag.value) / cleaning.rate
        if seconds:
            masked_seconds += seconds
            notes.append(f"{seconds:.0f} s of the vertical masked for {cause} on a horizontal or the gauge")

    variables = {
        "waveform": day.waveform,
        "mask": day.flags,
        "masked": masked_seconds,
        "windows": day.windows,
        "corrections": " and ".join(corrected) or "none",
        "notes": "; ".join(notes),
    }
    if day.levels:
        variables |= day.levels._asdict()
    if day.fit:
        variables |= _transfer_functions(day.fit, len(cleaning.frequencies))
        if len(corrected) == len(NOISES):
            variables["order"] = _order(day.fit)
        # One horizontal sees only its own component of the tilt.
        if _has_both_horizontals(day) and np.isfinite(day.angle):
            variables["tilt_direction"] = day.fit.direction
            variables["tilt_angle"] = day.angle
    return variables


def _passed_through(channels: Channels, depth: float) -> dict[str, Any]:
    """The variables of a station that is taken to be on land, with a note if that is in doubt."""
    note = ""
    if np.isnan(depth) or "P" in channels:
        doubt = "its elevation is unknown" if np.isnan(depth) else "it has a pressure gauge, but no water depth"
        note = f"passed through as on land: {doubt}; if it lies under water, give obs.water_depth"
    day = Cleaned.untouched(channels["Z"])
    return {"waveform": day.waveform, "mask": day.flags, "masked": 0, "corrections": "none", "notes": note}


def _horizontal_pair(channels: Channels) -> str:
    """The components NE or 12, whichever have more samples."""

    def samples_in(pair: str) -> int:
        return sum(np.isfinite(channels[letter]).sum() for letter in pair if letter in channels)

    return max("NE", "12", key=samples_in)


def _has_both_horizontals(day: Cleaned) -> bool:
    return set(HORIZONTALS) <= set(day.usable)


def _corrections(day: Cleaned, recorded: Collection[int]) -> tuple[list[str], list[str]]:
    """The kinds of noise that were corrected, and notes on what was lacking. The channels `recorded` had any data."""
    corrected = []
    notes = []
    for index, (noise, sensor) in enumerate(zip(NOISES, SENSORS, strict=True)):
        if day.fit and day.fit.gates[index].any():
            corrected.append(noise)
        elif set(sensor.channels).isdisjoint(recorded):
            notes.append(f"no {noise} correction: no {sensor.name}")
        elif set(sensor.channels).isdisjoint(day.usable):
            notes.append(f"no {noise} correction: too few windows without gaps on the vertical and the {sensor.name}")
        else:
            notes.append(f"no {noise} correction: the vertical is not coherent with the {sensor.name}")
    if NOISES.tilt in corrected and not _has_both_horizontals(day):
        notes.append("the tilt is corrected with one horizontal only")
    if corrected and notes:
        notes.insert(0, f"{' and '.join(corrected)} corrected")
    return corrected, notes


def _order(fit: Fit) -> str:
    if fit.tilt_first is None:
        return "joint"
    return "tilt first" if fit.tilt_first else "compliance first"


def _transfer_functions(fit: Fit, n_frequencies: int) -> dict[str, NDArray]:
    """The diagnostics of a fit, each of the shape (noise, frequency)."""
    coherence = np.array([relation.coherence for relation in fit.relations])
    diagnostics = {
        "coherence": np.abs(coherence),
        "admittance": np.array([relation.admittance for relation in fit.relations]),
        "phase": np.angle(coherence, deg=True),
        "gate": np.array(fit.gates),
    }
    # The coherence with an absent sensor is exactly zero. No data is stored as NaN.
    measured = coherence != 0
    return {name: np.where(measured, values, np.nan)[:, :n_frequencies] for name, values in diagnostics.items()}
