"""Stacks -> dispersion: group and phase velocity by frequency-time analysis, with their quality."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.methods.dispersion.settings import DispersionSettings

BENSEN = (
    "Bensen, G. D., Ritzwoller, M. H., Barmin, M. P., Levshin, A. L., Lin, F., Moschetti, M. P., Shapiro, N. M. and "
    "Yang, Y. (2007). Processing seismic ambient noise data to obtain reliable broad-band surface wave dispersion "
    "measurements. Geophys. J. Int. 169, 1239-1260. doi:10.1111/j.1365-246X.2007.03374.x"
)

METHOD = Method(
    name="dispersion",
    table=DispersionSettings,
    steps=".stage:steps",
    needs=("stacks",),
    uses=("correlations",),
    makes=("dispersion",),
    functions=(".stage:measure_dispersion", ".plots:plot_frequency_time"),
    title="Dispersion",
    figures=".report:figures",
    citations={"frequency-time analysis": BENSEN},
    hooks=Hooks(
        needs_paths=True,
        purpose="Group and phase velocities of the stacks.",
        propose=".proposal:propose",
        stores=(Store("dispersion", main="group_velocity", leading=("phase_velocity",)),),
    ),
)
