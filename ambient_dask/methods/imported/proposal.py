"""What `init` proposes for correlations that were made elsewhere."""

from ambient_dask.common.proposal import Proposal, usual_band


def propose(proposal: Proposal) -> None:
    """Propose the band and the longest lag from which the later methods start. This method has no table."""
    found = proposal.found
    assert found.max_lag
    slowest_rate = min(min(rates) for rates in found.channels.values())
    proposal.band = usual_band(proposal.scale, slowest_rate, found)
    proposal.max_lag = found.max_lag
    proposal.notes["data.correlations"] = (
        "The event of each header is taken as the virtual source, from which waves arrive at positive lag. "
        "If these files count the other way, set data.reverse_lag = true."
    )
