"""The settings that suit what `init` has found, gathered from the methods."""

from ambient_dask.common.findings import Findings, listing
from ambient_dask.common.method import Method
from ambient_dask.common.proposal import Proposal
from ambient_dask.project.registry import registry


def propose(found: Findings) -> Proposal:
    """Settings under which the data run, and give correlations that show their waves."""
    proposal = Proposal(found)
    for method in suited_methods(found):
        if method.hooks.propose:
            method.load(method.hooks.propose)(proposal)
    if proposal.lacks_coordinates:
        proposal.notes["data.inventory"] = (
            f"The files give no coordinates for {listing(proposal.found.unplaced)}. Distances, R and T, and velocities "
            "need them: name StationXML, or a list with the columns station, latitude and longitude, in data.inventory."
        )
    return proposal


def suited_methods(found: Findings) -> list[Method]:
    """The methods that can run on these files, which are either records or correlations."""
    source = "correlations" if found.are_correlations else "paths"
    suited: list[Method] = []
    steps_made: set[str] = set()
    for method in registry().methods:
        accepts_source = method.hooks.starts_from in (None, source)
        if accepts_source and steps_made.issuperset(method.needs):
            suited.append(method)
            steps_made.update(method.makes)
    return suited
