"""From the files of one station and day to Z, N, E and P on the common grid."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channel_files import Feed
from ambient_dask.archive.channels import LETTERS, SLOWER, Piece, is_pressure
from ambient_dask.archive.contents import read_day
from ambient_dask.archive.sensors import Orientation, Setup
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.signal.gaps import any_finite, bridge, detrend, is_whole, runs
from ambient_dask.signal.orientation import direction, independent, to_zne
from ambient_dask.signal.response import remove_response
from ambient_dask.signal.segments import Segment, drop_bad_samples, merge, to_grid
from ambient_dask.units import DAY

Preprocess = Callable[[Any], Any]  # from one ObsPy Stream to another


@dataclass(frozen=True)
class StationDay:
    """All that a worker needs to make one station-day."""

    station: str
    day: int
    feeds: tuple[Feed, ...]

    @property
    def codes(self) -> list[str]:
        return [feed.code for feed in self.feeds]


def read_block(
    jobs: Sequence[StationDay | None], components: str, settings: RecordsSettings, preprocess: Preprocess | None
) -> tuple[NDArray[np.float32], list[str]]:
    """The records, shape (station, component, sample), of several stations on one day, and a note on each."""
    assert settings.sampling_rate is not None
    waveform = np.full((len(jobs), len(components), round(DAY * settings.sampling_rate)), np.nan, np.float32)
    wanted = {(name, feed.code) for job in jobs if job for feed in job.feeds for name in feed.stations}
    unused: dict[tuple[str, str], list[Piece]] = defaultdict(list)
    faults: dict[str, list[str]] = {}
    all_notes = []
    for record, job in zip(waveform, jobs, strict=True):
        notes: list[str] = []
        grids, setups = [], {}
        for feed in job.feeds if job else ():
            for path, digest in feed.files:
                if job and path not in faults:  # a file of many channels is read once
                    pieces, faults[path] = read_day(path, digest, job.day, lambda *codes: codes in wanted)
                    for piece in pieces:
                        unused[piece.station, piece.code].append(piece)
                notes += [f"{Path(path).name}: {fault}" for fault in faults[path]]
            pieces = [piece for name in sorted(feed.stations) for piece in unused.pop((name, feed.code), [])]
            setups[feed.code] = _spliced(feed, pieces)
            grids.append(_channel([piece.segment for piece in pieces], feed.code, setups[feed.code], settings, notes))
        if job:
            by_component = dict(zip(components, record, strict=True))
            _orient(setups, grids, by_component, settings.sampling_rate, notes)
            if preprocess is not None:
                notes += _preprocess(preprocess, job, by_component, settings.sampling_rate)
        all_notes.append("; ".join(dict.fromkeys(notes)))
    return waveform, all_notes


def _preprocess(
    function: Preprocess, job: StationDay, record: Mapping[str, NDArray[np.float32]], rate: float
) -> list[str]:
    """Pass the components that have data through the user's function, in place. Returns notes on what it did."""
    from ambient_dask.archive.streams import preprocess_day  # here, so that other runs need not import ObsPy

    channels = {}
    for letter, samples in record.items():
        if any_finite(samples):
            # The band and instrument codes are those of the sensor: LH1 gives LHN, and LDH gives LDP.
            source = next((code for code in job.codes if is_pressure(code) == (letter == "P")), "")
            channels[source[:-1] + letter] = samples
    return preprocess_day(function, job.station, job.day, rate, channels) if channels else []


def _spliced(feed: Feed, pieces: Sequence[Piece]) -> Sequence[Setup]:
    """The day's setups, with a change wherever a file gives another heading than the one before."""
    by_heading = dict(feed.setups)
    if len(by_heading) == 1 or not pieces:
        return feed.setups[0][1]
    starts = sorted(((p.segment.span[0], p.heading) for p in pieces if p.heading in by_heading), key=lambda s: s[0])
    turns = [(0.0, starts[0][1])] + [later for earlier, later in pairwise(starts) if later[1] != earlier[1]]
    return [
        replace(setup, start=max(setup.start, start), stop=min(setup.stop, stop))
        for (start, heading), (stop, _) in pairwise([*turns, (DAY, turns[0][1])])
        for setup in by_heading[heading]
        if max(setup.start, start) < min(setup.stop, stop)
    ]


def _channel(
    segments: list[Segment], code: str, setups: Sequence[Setup], settings: RecordsSettings, notes: list[str]
) -> NDArray[np.float32]:
    """One channel on the grid: merged, resampled, bridged, detrended, and corrected epoch by epoch."""
    rate, lowest = settings.sampling_rate, settings.lowest_frequency
    assert rate is not None
    assert lowest is not None
    slow = sum(len(segment.samples) / segment.rate for segment in segments if segment.rate < SLOWER * rate)
    segments, lost = drop_bad_samples(segment for segment in segments if segment.rate >= SLOWER * rate)
    lost["sampled too slowly"] = slow
    segments, lost["overlaps that disagree"] = merge(segments)
    longest = round(settings.max_gap * rate)
    parts, missing = [], 0
    for setup in setups:
        span = _samples(setup.start, setup.stop, rate)
        own = [part for segment in segments if len((part := segment.between(setup.start, setup.stop)).samples)]
        if settings.remove_response and setup.response is None:
            lost["no response"] = lost.get("no response", 0) + sum(len(s.samples) / s.rate for s in own)
            own = []
        grid = to_grid(own, rate, span.start, span.stop - span.start)
        spans = [(0, len(grid))] if is_whole(grid) else runs(~np.isnan(grid := bridge(grid, longest)))
        missing += len(grid) - sum(stop - start for start, stop in spans)
        for start, stop in spans if len(grid) else ():
            detrend(run := grid[start:stop])
            if settings.remove_response and setup.response:
                run[:] = remove_response(run, rate, setup.response, lowest, settings.water_level)
        parts.append(grid)
    grid = parts[0] if len(parts) == 1 else np.concatenate(parts)
    notes += [f"{code}: {seconds:.6g} s left out ({reason})" for reason, seconds in lost.items() if seconds]
    if missing:
        notes.append(f"{code}: {missing / rate:.6g} s of gaps")
    return grid


def _orient(
    setups: Mapping[str, Sequence[Setup]],
    grids: Sequence[NDArray[np.float32]],
    record: dict[str, NDArray[np.float32]],
    rate: float,
    notes: list[str],
) -> None:
    """Fill the components of `record` from the channels, between each change of setup and the next."""
    for start, stop in pairwise(sorted({DAY, *(setup.start for own in setups.values() for setup in own)})):
        span = _samples(start, stop, rate)
        oriented = {}
        for code, grid in zip(setups, grids, strict=True):
            if not any_finite(grid[span]):
                continue
            orientation = next(setup.orientation for setup in setups[code] if setup.stop > start)
            if orientation and not is_pressure(code):
                oriented[code] = orientation, grid[span]
            elif (letter := "P" if is_pressure(code) else code[-1:]) in record:
                record[letter][span] = grid[span]
            else:
                notes.append(f"{code}: left out where its azimuth is unknown")
        directions = _directions({code: orientation for code, (orientation, _) in oriented.items()}, notes)
        used = set()
        for letter, weights in zip("ZNE", to_zne(np.reshape(list(directions.values()), (-1, 3))), strict=True):
            if letter in record and directions and not np.isnan(weights).any():
                terms = {code: np.float32(w) for code, w in zip(directions, weights, strict=True) if w}
                _mix([(weight, oriented[code][1]) for code, weight in terms.items()], record[letter][span])
                used |= set(terms)
        notes += [f"{code}: left out, as it alone gives none of Z, N and E" for code in oriented if code not in used]


def _mix(terms: Sequence[tuple[np.float32, NDArray[np.float32]]], target: NDArray[np.float32]) -> None:
    """Fill `target` with the sum of weighted channels."""
    np.multiply(*terms[0], out=target)
    for weight, samples in terms[1:]:
        target += weight * samples


def _directions(orientations: dict[str, Orientation], notes: list[str]) -> dict[str, NDArray[np.float64]]:
    """Unit vectors of the sensors. Metadata that cannot be true give way to the letters, with a note."""
    directions = {code: direction(*orientation) for code, orientation in orientations.items()}
    # Zeros for "unknown" make a vertical level in SEED, and a horizontal upright in SAC.
    belied = any(
        (c[-1:] == "Z" and not d[0]) or (c[-1:] in ("N", "E") and abs(d[0]) == 1) for c, d in directions.items()
    )
    if not directions or (independent(np.array(list(directions.values()))) and not (belied and len(directions) < 3)):
        return directions
    notes.append(f"the azimuths and dips of {', '.join(directions)} cannot be true: their letters are used instead")
    triaxial = any(code[-1:] in ("V", "W") for code in directions)
    by_letter = {LETTERS[code[-1]]: code for code in directions if code[-1:] in LETTERS and not triaxial}
    return {code: direction(*orientation) for orientation, code in by_letter.items()}


def _samples(start: float, stop: float, rate: float) -> slice:
    return slice(int(np.ceil(start * rate - 1e-6)), int(np.ceil(stop * rate - 1e-6)))
