"""Correlations and denoised -> dvv: changes of velocity in the coda (Hadziioannou et al., 2011)."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.common.papers import HADZIIOANNOU
from ambient_dask.methods.dvv.settings import DvvSettings

SENS_SCHOENFELDER = (
    "Sens-Schönfelder, C. and Wegler, U. (2006). Passive image interferometry and seasonal variations of seismic "
    "velocities at Merapi Volcano, Indonesia. Geophys. Res. Lett. 33, L21302. doi:10.1029/2006GL027797"
)
CLARKE = (
    "Clarke, D., Zaccarelli, L., Shapiro, N. M. and Brenguier, F. (2011). Assessment of resolution and accuracy of "
    "the Moving Window Cross Spectral technique for monitoring crustal temporal variations using ambient seismic "
    "noise. Geophys. J. Int. 186, 867-882."
)

METHOD = Method(
    name="dvv",
    table=DvvSettings,
    steps=".stage:steps",
    needs=("correlations",),
    uses=("denoised",),
    makes=("dvv",),
    functions=(".stage:measure_dvv", ".plots:plot_dvv"),
    title="Changes of velocity",
    figures=".report:figures",
    citations={"dv/v": HADZIIOANNOU},
    hooks=Hooks(
        purpose="Changes of velocity in the coda.",
        propose=".proposal:propose",
        stores=(Store("dvv", main="dvv", leading=("network_dvv", "error")),),
        label_citations={
            "stretching": ("stretching", SENS_SCHOENFELDER),
            "mwcs": ("moving-window cross-spectra", CLARKE),
        },
    ),
)
