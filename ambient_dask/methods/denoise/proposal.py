"""What `init` proposes for [denoise]."""

from ambient_dask.common.proposal import Proposal, Setting


def propose(proposal: Proposal) -> None:
    """As a comment."""
    proposal.optional["denoise"] = {"nu": Setting(0.5, "the strength of the phase coherence filter")}
