"""What `init` proposes for correlations that were made elsewhere."""

from ambient_dask.common.proposal import Proposal, usual_band


def propose(proposal: Proposal) -> None:
    """No table, but the band and the lags from which the later methods start."""
    found = proposal.found
    assert found.max_lag
    slowest_rate = min(map(min, found.channels.values()))
    proposal.band, proposal.max_lag = usual_band(proposal.scale, slowest_rate, found), found.max_lag
    proposal.notes["data.correlations"] = (
        "The event of each header is taken as the virtual source, from which waves arrive at positive lag. "
        "If these files count the other way, set data.reverse_lag = true."
    )
