"""What `init` proposes for [dvv]."""

from ambient_dask.common.proposal import Proposal, Setting, rounded


def propose(proposal: Proposal) -> None:
    """As a comment: the band of the correlations, and a coda from a sixth of their lags to the end."""
    coda = [rounded(proposal.max_lag / 6), proposal.max_lag]
    proposal.optional["dvv"] = {"band": Setting(list(proposal.band), "Hz"), "coda": Setting(coda, "s")}
