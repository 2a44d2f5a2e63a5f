"""What `init` proposes for [correlate]."""

from collections import Counter
from math import ceil, floor

import numpy as np

from ambient_dask.common.adaptation import Adaptation
from ambient_dask.common.findings import Findings, listing
from ambient_dask.common.proposal import Proposal, Setting, rounded, usual_band
from ambient_dask.units import DAY

# In seconds. Each divides a day.
WINDOWS = (10, 20, 40, 60, 120, 200, 300, 600, 1200, 1800, 3600, 7200, 14400, 21600, 43200, DAY)
FEWEST_SAMPLES = 16  # in a window
FEWEST_WINDOWS = 3  # end to end in the records
# In periods of the band's lowest frequency:
CODA_PERIODS = 4  # the least lag after the slowest wave
WINDOW_PERIODS = 15  # the length of window that is aimed at
FEWEST_PERIODS = 4  # in a shorter window, for which the band's lower edge is raised


def propose(proposal: Proposal) -> None:
    """The recipe of Seats et al. (2012), with a band, a window and lags that suit the network."""
    found, scale = proposal.found, proposal.scale
    rate = proposal.tables["records"]["sampling_rate"].value
    low, high = usual_band(scale, rate, found)

    # The lags hold the slowest wave on the longest path, and some coda after it.
    longest_path = np.nanmax(found.distances, initial=0)
    coda = max(scale.coda, CODA_PERIODS / low)
    max_lag = rounded(longest_path / scale.velocity + coda, ceil)
    window = _window(wanted=max(scale.window, 2 * max_lag, WINDOW_PERIODS / low), found=found, rate=rate)

    # Short records give a shorter window than was wanted, which limits the periods and the lags in turn.
    lowest_resolved = rounded(min(FEWEST_PERIODS / window, high / 2), ceil)
    proposal.band = (max(low, lowest_resolved), high)
    proposal.max_lag = min(max_lag, rounded(window / 2, floor))
    proposal.tables["correlate"] = {
        "band": Setting(list(proposal.band), "Hz"),
        "window": Setting(window, "s"),
        "overlap": Setting(0.75),
        "max_lag": Setting(proposal.max_lag, "s"),
        **_components(proposal),
        "time_norm": Setting("none", 'or "onebit", "running_mean"'),
        "interval": Setting(DAY, "s in each stored correlation"),
    }


def adapt(adaptation: Adaptation) -> None:
    """Take autocorrelations where there are no pairs, and tell of lags that look too short."""
    proposed = adaptation.proposed["correlate"]
    if "autocorrelations" in proposed:
        adaptation.adopt("correlate", "autocorrelations", "there are no pairs")
    needed = proposed["max_lag"].value
    if adaptation.document["correlate"].get("max_lag", needed) < needed / 2:
        adaptation.changes.append(f"correlate.max_lag is kept, but paths as long as these may need {needed:g} s.")


def _window(wanted: float, found: Findings, rate: float) -> int:
    """The shortest usual window of `wanted` seconds or more, or else the longest that the records allow."""
    possible = []
    for window in WINDOWS:
        samples = window * rate
        is_whole = abs(samples - round(samples)) < 1e-6
        if is_whole and samples >= FEWEST_SAMPLES:
            possible.append(window)
    fitting = [window for window in possible if window <= found.seconds / FEWEST_WINDOWS] or possible[:1]
    long_enough = [window for window in fitting if window >= wanted]
    return long_enough[0] if long_enough else fitting[-1]


def _components(proposal: Proposal) -> dict[str, Setting]:
    """The key `components`, and `autocorrelations` if there are no pairs. It adds notes to the proposal."""
    found = proposal.found
    stations_with = Counter(letter for station in found.stations.values() for letter in station.letters)
    has_pairs = len(found.distances) > 0 and max(stations_with.values()) >= 2
    fewest_stations = 2 if has_pairs else 1
    letters = [letter for letter in "ZNE12P" if stations_with[letter] >= fewest_stations]

    if has_pairs:
        components = _components_of_pairs(letters, found)
    else:
        components = _components_of_one_station(letters)
        cause = "There is one station" if len(found.stations) == 1 else "No two stations share a day and a component"
        proposal.notes["correlate.autocorrelations"] = f"{cause}, so each is correlated with itself."
    if not components:
        components = [letter + letter for letter in letters]

    unoriented = [name for name, station in found.stations.items() if station.letters & set("12")]
    if unoriented:
        proposal.notes["correlate.components"] = (
            f"The files give no azimuths for the horizontals 1 and 2 of {listing(unoriented)}, which therefore cannot "
            "be turned to N and E, or R and T. To have those, give the azimuths in data.inventory."
        )

    settings = {"components": Setting(components, "the first letter is at station A")}
    if not has_pairs:
        settings["autocorrelations"] = Setting(True, "each station with itself")
    return settings


def _components_of_pairs(letters: list[str], found: Findings) -> list[str]:
    """ZZ, with RR and TT where the horizontals can be rotated, or else with NN and EE: those that there are."""
    components = ["ZZ"] if "Z" in letters else []
    horizontals = [letter for letter in letters if letter in "NE"]
    paths_have_directions = not found.unplaced and np.any(found.distances > 0)
    if len(horizontals) == 2 and paths_have_directions:
        return [*components, "RR", "TT"]
    return components + [letter + letter for letter in horizontals]


def _components_of_one_station(letters: list[str]) -> list[str]:
    """ZZ, ZN and ZE: those that there are."""
    if "Z" not in letters:
        return []
    return ["Z" + letter for letter in letters if letter in "ZNE"]
