"""What `init` proposes for [records]."""

from dataclasses import replace
from math import floor

from ambient_dask.archive.channels import SLOWER, rank
from ambient_dask.common.adaptation import Adaptation
from ambient_dask.common.findings import Findings, listing
from ambient_dask.common.proposal import Proposal, Scale, Setting
from ambient_dask.units import DAY

RATES = (100, 50, 40, 25, 20, 10, 5, 4, 2.5, 2, 1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025, 0.02, 0.01, 0.005, 0.0025, 0.00125)
FEW = 0.2  # of the stations: if no more are slow, they are left out and do not set the rate


def propose(proposal: Proposal) -> None:
    """The sampling rate, and whether responses are removed. The stations that these leave out leave the findings."""
    found = proposal.found
    rate = _rate(found, proposal.scale, proposal)
    remove_response = _response(found, rate, proposal)
    proposal.tables["records"] = {"sampling_rate": Setting(rate, "Hz"), "remove_response": remove_response}
    usable = {
        name: replace(station, letters=station.letters_with_response) if remove_response.value else station
        for name, station in found.stations.items()
        if station.rate >= SLOWER * rate
    }
    proposal.found = replace(found, stations={name: station for name, station in usable.items() if station.letters})


def adapt(adaptation: Adaptation) -> None:
    """Ask for no higher rate than the records have, and for no responses that they lack."""
    records, patterns = adaptation.document.get("records", {}), adaptation.channel_patterns
    offered = max(max(rates) for code, rates in adaptation.found.channels.items() if rank(code, patterns) is not None)
    if offered < SLOWER * records.get("sampling_rate", 0):
        adaptation.change("records", "sampling_rate", round_rate(offered), f"the records have {offered:g} Hz")
    if records.get("remove_response", True) and not adaptation.proposed["records"]["remove_response"].value:
        adaptation.adopt("records", "remove_response", "responses are lacking")


def round_rate(offered: float) -> float:
    """The highest usual rate that records at `offered` Hz can fill."""
    return float(next((rate for rate in RATES if SLOWER * rate <= offered), floor(offered * DAY) / DAY))


def _rate(found: Findings, scale: Scale, proposal: Proposal) -> float:
    """The usual rate of the scale, or the highest that most stations offer."""
    rates = sorted(station.rate for station in found.stations.values())
    rate = round_rate(min(rates[int(FEW * len(rates))], scale.rate))
    if slow := [name for name, station in found.stations.items() if station.rate < SLOWER * rate]:
        proposal.notes["records.sampling_rate"] = (
            f"Sampled more slowly than {rate:g} Hz, and so left out: {listing(slow)}. "
            "To use them, lower records.sampling_rate and correlate.band."
        )
    return rate


def _response(found: Findings, rate: float, proposal: Proposal) -> Setting:
    """On, if that keeps most of the data."""
    stations = {name: station for name, station in found.stations.items() if station.rate >= SLOWER * rate}
    given = [name for name, station in stations.items() if len(station.days_with_response)]
    lacking = [
        name
        for name, station in stations.items()
        if len(station.days) > len(station.days_with_response) or station.letters != station.letters_with_response
    ]
    share = sum(len(s.days_with_response) for s in stations.values()) / sum(len(s.days) for s in stations.values())
    if share > 0.5 and len(given) >= min(2, len(stations)):
        if lacking:
            proposal.notes["records.remove_response"] = (
                f"There is no response for some or all days or channels of {listing(lacking)}, which are left out. "
                "Give it in data.inventory, or set records.remove_response = false."
            )
        return Setting(True, "to m/s and Pa")
    proposal.notes["records.remove_response"] = (
        f"There are no responses{f' for {listing(lacking)}' * bool(given)}, so their removal is turned off and the "
        "records stay in the units of the files. That is sound where all sensors are alike, or were corrected before. "
        "Otherwise name the responses in data.inventory, and set records.remove_response = true."
    )
    return Setting(False, "the files give too few responses" if given else "the files give no responses")
