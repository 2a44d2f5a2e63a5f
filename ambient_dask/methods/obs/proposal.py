"""What `init` proposes for [obs]."""

import numpy as np

from ambient_dask.common.adaptation import Adaptation
from ambient_dask.common.findings import listing
from ambient_dask.common.proposal import Proposal, Setting
from ambient_dask.common.water_depth import DEEPEST

PLACEHOLDER_DEPTH = 1000  # m, in a commented line for the user to correct


def propose(proposal: Proposal) -> None:
    """Propose [obs] where a station has a vertical and a pressure gauge, and say which depths are in doubt."""
    elevations = {}
    for name, station in proposal.found.stations.items():
        if {"Z", "P"} <= station.letters:
            _, _, elevation = station.position
            elevations[name] = elevation

    # SAC means metres by an elevation, but is often given kilometres.
    doubtful = {name: round(-1000 * elevation, 1) for name, elevation in elevations.items() if -DEEPEST < elevation < 0}
    unknown = [name for name, elevation in elevations.items() if np.isnan(elevation) or elevation == 0]
    notes = []
    if doubtful:
        name, depth = next(iter(doubtful.items()))
        proposal.tables["obs"] = {"water_depth": Setting(doubtful, "m; from elevations taken as km: check this")}
        notes.append(
            f"The files lack a credible water depth for {listing(doubtful)}: an elevation of {elevations[name]:g} m "
            f"looks like kilometres, and is taken as a depth of {depth:g} m. Check obs.water_depth."
        )
    elif any(elevation < 0 for elevation in elevations.values()):
        proposal.tables["obs"] = {}
    elif unknown:
        placeholders = dict.fromkeys(unknown, PLACEHOLDER_DEPTH)
        proposal.optional["obs"] = {"water_depth": Setting(placeholders, "m; put in the true depth")}
    if unknown:
        notes.append(
            f"The files give no water depth for the pressure gauge of {listing(unknown)}. To remove tilt and "
            "compliance noise there, give it in obs.water_depth."
        )
    if notes:
        proposal.notes["obs.water_depth"] = " ".join(notes)


def adapt(adaptation: Adaptation) -> None:
    """Replace the water depths of a workflow with those of the user's stations, or drop [obs] if they have none."""
    adaptation.document["obs"].pop("water_depth", None)
    if "obs" not in adaptation.proposed:
        adaptation.drop("obs", None, "no station has a pressure gauge and a water depth")
    for key, setting in adaptation.proposed.get("obs", {}).items():
        adaptation.put("obs", key, setting)
