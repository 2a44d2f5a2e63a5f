"""What `init` proposes for [dispersion]."""

import numpy as np

from ambient_dask.common.proposal import Proposal, Setting, rounded


def propose(proposal: Proposal) -> None:
    """As a comment, if the paths are known: six periods well inside the band of the correlations."""
    if proposal.lacks_coordinates or not np.any(proposal.found.distances > 0):
        return
    low, high = proposal.band
    periods = np.geomspace(1.5 / high, 0.5 / low, 6)
    proposal.optional["dispersion"] = {"periods": Setting(sorted(set(map(rounded, periods))), "s")}
