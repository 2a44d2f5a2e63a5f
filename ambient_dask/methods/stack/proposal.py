"""What `init` proposes for [stack]."""

from ambient_dask.common.proposal import Proposal, Setting


def propose(proposal: Proposal) -> None:
    """The linear stack, and the one through the amplitude filter."""
    methods = Setting(["linear", "amplitude"], '"amplitude" is the DOST filter of the stack')
    proposal.tables["stack"] = {"methods": methods}
