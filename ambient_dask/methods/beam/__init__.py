"""Records -> beams: where the noise comes from, interval by interval (Hadziioannou et al., 2011, section 6)."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.common.papers import HADZIIOANNOU
from ambient_dask.methods.beam.settings import BeamSettings

METHOD = Method(
    name="beam",
    table=BeamSettings,
    steps=".stage:steps",
    needs=("records",),
    makes=("beams",),
    functions=(".stage:beamform", ".plots:plot_beam"),
    title="Beams",
    figures=".report:figures",
    citations={"beams": HADZIIOANNOU},
    hooks=Hooks(
        lowest_frequency=lambda settings: settings.band[0],
        stores=(Store("beams", main="peak_back_azimuth", leading=("peak_velocity",)),),
    ),
)
