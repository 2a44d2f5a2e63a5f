"""What `init` proposes for [obs]."""

import numpy as np

from ambient_dask.common.adaptation import Adaptation
from ambient_dask.common.findings import listing
from ambient_dask.common.proposal import Proposal, Setting

DEEPEST = 11  # km of sea


def propose(proposal: Proposal) -> None:
    """[obs], where there are pressure gauges. SAC means metres by an elevation, but is often given kilometres."""
    gauged = {name: s.position[2] for name, s in proposal.found.stations.items() if {"Z", "P"} <= s.letters}
    doubtful = {name: round(-1000 * height, 1) for name, height in gauged.items() if -DEEPEST < height < 0}
    unknown = [name for name, height in gauged.items() if np.isnan(height) or height == 0]
    notes = []
    if doubtful:
        name, depth = next(iter(doubtful.items()))
        proposal.tables["obs"] = {"water_depth": Setting(doubtful, "m; from elevations taken as km: check this")}
        notes.append(
            f"The files lack a credible water depth for {listing(doubtful)}: an elevation of {gauged[name]:g} m looks "
            f"like kilometres, and is taken as a depth of {depth:g} m. Check obs.water_depth."
        )
    elif any(height < 0 for height in gauged.values()):
        proposal.tables["obs"] = {}
    elif unknown:
        proposal.optional["obs"] = {"water_depth": Setting(dict.fromkeys(unknown, 1000), "m; put in the true depth")}
    if unknown:
        notes.append(
            f"The files give no water depth for the pressure gauge of {listing(unknown)}. To remove tilt and "
            "compliance noise there, give it in obs.water_depth."
        )
    if notes:
        proposal.notes["obs.water_depth"] = " ".join(notes)


def adapt(adaptation: Adaptation) -> None:
    """The depths of these stations in place of the workflow's own."""
    adaptation.document["obs"].pop("water_depth", None)
    if "obs" not in adaptation.proposed:
        adaptation.drop("obs", None, "no station has a pressure gauge and a water depth")
    for key, setting in adaptation.proposed.get("obs", {}).items():
        adaptation.put("obs", key, setting)
