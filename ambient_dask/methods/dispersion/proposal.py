"""What `init` proposes for [dispersion]."""

import numpy as np

from ambient_dask.common.proposal import Proposal, Setting, rounded


def propose(proposal: Proposal) -> None:
    """If the paths are known, a commented-out table with six periods well inside the band of the correlations."""
    if proposal.lacks_coordinates or not np.any(proposal.found.distances > 0):
        return
    lowest_frequency, highest_frequency = proposal.band
    periods = np.geomspace(1.5 / highest_frequency, 0.5 / lowest_frequency, 6)
    round_periods = {rounded(period) for period in periods}
    proposal.optional["dispersion"] = {"periods": Setting(sorted(round_periods), "s")}
