"""What `init` proposes for [dvv]."""

from ambient_dask.common.proposal import Proposal, Setting, rounded


def propose(proposal: Proposal) -> None:
    """Offer the table as a comment, with its defaults spelled out: the band of the correlations, and the coda."""
    coda = [rounded(proposal.max_lag / 6), proposal.max_lag]
    proposal.optional["dvv"] = {
        "band": Setting(list(proposal.band), "Hz"),
        "coda": Setting(coda, "s"),
    }
