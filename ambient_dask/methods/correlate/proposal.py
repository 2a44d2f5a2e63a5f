"""What `init` proposes for [correlate]."""

from collections import Counter
from math import ceil, floor

import numpy as np

from ambient_dask.common.adaptation import Adaptation
from ambient_dask.common.findings import Findings, listing
from ambient_dask.common.proposal import Proposal, Scale, Setting, rounded, usual_band
from ambient_dask.units import DAY

WINDOWS = (10, 20, 40, 60, 120, 200, 300, 600, 1200, 1800, 3600, 7200, 14400, 21600, 43200, DAY)


def propose(proposal: Proposal) -> None:
    """The recipe of Seats et al. (2012), with a band, a window and lags that suit the network."""
    rate = proposal.tables["records"]["sampling_rate"].value
    proposal.band, window, proposal.max_lag = _windows(proposal.found, proposal.scale, rate)
    proposal.tables["correlate"] = {
        "band": Setting(list(proposal.band), "Hz"),
        "window": Setting(window, "s"),
        "overlap": Setting(0.75),
        "max_lag": Setting(proposal.max_lag, "s"),
        **_components(proposal.found, proposal),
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


def _windows(found: Findings, scale: Scale, rate: float) -> tuple[tuple[float, float], int, float]:
    """The band, the window and the maximum lag. Short records shorten all three."""
    low, high = usual_band(scale, rate, found)
    longest = np.nanmax(found.distances, initial=0)
    lag = rounded(longest / scale.velocity + max(scale.coda, 4 / low), ceil)
    whole = [w for w in WINDOWS if abs(w * rate - round(w * rate)) < 1e-6 and w * rate >= 16]
    fitting = [window for window in whole if window <= found.seconds / 3] or whole[:1]
    window = next((window for window in fitting if window >= max(scale.window, 2 * lag, 15 / low)), fitting[-1])
    return (max(low, rounded(min(4 / window, high / 2), ceil)), high), window, min(lag, rounded(window / 2, floor))


def _components(found: Findings, proposal: Proposal) -> dict[str, Setting]:
    """ZZ and the like that two stations share, turned to R and T where that can be. Without pairs, autocorrelations."""
    counts = Counter(letter for station in found.stations.values() for letter in station.letters)
    alone = not len(found.distances) or max(counts.values()) < 2
    letters = [letter for letter in "ZNE12P" if counts[letter] >= (1 if alone else 2)]
    level = [c for c in letters if c in "NE"]
    if alone:
        cause = "There is one station" if len(found.stations) == 1 else "No two stations share a day and a component"
        proposal.notes["correlate.autocorrelations"] = f"{cause}, so each is correlated with itself."
        components = ["Z" + c for c in letters if c == "Z" or c in level] if "Z" in letters else []
    else:
        rotated = len(level) == 2 and not found.unplaced and np.any(found.distances > 0)
        components = [2 * c for c in ["Z"] * ("Z" in letters) + (["R", "T"] if rotated else level)]
    if numbered := [name for name, station in found.stations.items() if station.letters & set("12")]:
        proposal.notes["correlate.components"] = (
            f"The files give no azimuths for the horizontals 1 and 2 of {listing(numbered)}, which therefore cannot "
            "be turned to N and E, or R and T. To have those, give the azimuths in data.inventory."
        )
    settings = {"components": Setting(components or [2 * c for c in letters], "the first letter is at station A")}
    return settings | ({"autocorrelations": Setting(True, "each station with itself")} if alone else {})
