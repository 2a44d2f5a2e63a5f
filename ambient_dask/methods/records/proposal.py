"""What `init` proposes for [records]."""

from collections.abc import Mapping
from dataclasses import replace
from math import floor

from ambient_dask.archive.channels import SLOWER, rank
from ambient_dask.common.adaptation import Adaptation
from ambient_dask.common.findings import Station, listing
from ambient_dask.common.proposal import Proposal, Setting
from ambient_dask.units import DAY

# Hz. Each gives a whole number of samples in a day.
RATES = (100, 50, 40, 25, 20, 10, 5, 4, 2.5, 2, 1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025, 0.02, 0.01, 0.005, 0.0025, 0.00125)
FEW = 0.2  # of the stations: if no more are slow, they are left out and do not set the rate


def propose(proposal: Proposal) -> None:
    """The sampling rate, and whether responses are removed. Stations that these exclude are taken from the findings."""
    found = proposal.found
    rate = _propose_rate(proposal)
    fast_enough = {name: station for name, station in found.stations.items() if station.rate >= SLOWER * rate}
    remove_response = _propose_response_removal(fast_enough, proposal)
    proposal.tables["records"] = {"sampling_rate": Setting(rate, "Hz"), "remove_response": remove_response}

    usable = {}
    for name, station in fast_enough.items():
        if remove_response.value:
            station = replace(station, letters=station.letters_with_response)
        if station.letters:
            usable[name] = station
    proposal.found = replace(found, stations=usable)


def adapt(adaptation: Adaptation) -> None:
    """Let a recipe ask for no higher rate than the records have, and for no responses that they lack."""
    recipe = adaptation.document.get("records", {})
    channels = adaptation.found.channels
    chosen = [code for code in channels if rank(code, adaptation.channel_patterns) is not None]
    offered = max(max(channels[code]) for code in chosen)
    if offered < SLOWER * recipe.get("sampling_rate", 0):
        adaptation.change("records", "sampling_rate", round_rate(offered), f"the records have {offered:g} Hz")
    has_responses = adaptation.proposed["records"]["remove_response"].value
    if recipe.get("remove_response", True) and not has_responses:
        adaptation.adopt("records", "remove_response", "responses are lacking")


def round_rate(offered: float) -> float:
    """The highest usual rate that records at `offered` Hz can fill."""
    for rate in RATES:
        if SLOWER * rate <= offered:
            return float(rate)
    return floor(offered * DAY) / DAY


def _propose_rate(proposal: Proposal) -> float:
    """The usual rate for a network of this size, or else the highest that most stations offer."""
    stations = proposal.found.stations
    rates = sorted(station.rate for station in stations.values())
    offered_by_most = rates[int(FEW * len(rates))]
    rate = round_rate(min(offered_by_most, proposal.scale.rate))
    slow = [name for name, station in stations.items() if station.rate < SLOWER * rate]
    if slow:
        proposal.notes["records.sampling_rate"] = (
            f"Sampled more slowly than {rate:g} Hz, and so left out: {listing(slow)}. "
            "To use them, lower records.sampling_rate and correlate.band."
        )
    return rate


def _propose_response_removal(stations: Mapping[str, Station], proposal: Proposal) -> Setting:
    """On, if that keeps over half of the station-days, and a pair of stations."""
    with_response = [name for name, station in stations.items() if len(station.days_with_response)]
    lacking = [name for name, station in stations.items() if _lacks_a_response(station)]
    n_days = sum(len(station.days) for station in stations.values())
    n_days_kept = sum(len(station.days_with_response) for station in stations.values())
    if n_days_kept / n_days > 0.5 and len(with_response) >= min(2, len(stations)):
        if lacking:
            proposal.notes["records.remove_response"] = (
                f"There is no response for some or all days or channels of {listing(lacking)}, which are left out. "
                "Give it in data.inventory, or set records.remove_response = false."
            )
        return Setting(True, "to m/s and Pa")

    for_whom = f" for {listing(lacking)}" if with_response else ""
    proposal.notes["records.remove_response"] = (
        f"There are no responses{for_whom}, so their removal is turned off and the "
        "records stay in the units of the files. That is sound where all sensors are alike, or were corrected before. "
        "Otherwise name the responses in data.inventory, and set records.remove_response = true."
    )
    return Setting(False, "the files give too few responses" if with_response else "the files give no responses")


def _lacks_a_response(station: Station) -> bool:
    """On any day, or for any component."""
    return len(station.days) > len(station.days_with_response) or station.letters != station.letters_with_response
