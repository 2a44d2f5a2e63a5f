"""What `init` proposes for [denoise]."""

from ambient_dask.common.proposal import Proposal, Setting


def propose(proposal: Proposal) -> None:
    """The table is offered, but commented out."""
    proposal.optional["denoise"] = {"nu": Setting(0.5, "the strength of the phase coherence filter")}
