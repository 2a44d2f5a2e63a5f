"""Correlations -> stacks: linear, phase-weighted, robust, and through the two filters of Baig et al. (2009)."""

from collections.abc import Collection

from ambient_dask.common.method import Hooks, Method, Store, Tables
from ambient_dask.common.papers import BAIG
from ambient_dask.methods.stack.settings import StackSettings

SCHIMMEL = (
    "Schimmel, M. and Paulssen, H. (1997). Noise reduction and detection of weak, coherent signals through "
    "phase-weighted stacks. Geophys. J. Int. 130, 497-505."
)
PAVLIS = (
    "Pavlis, G. L. and Vernon, F. L. (2010). Array processing of teleseismic body waves with the USArray. "
    "Computers & Geosciences 36, 910-920."
)


def _is_implied(tables: Tables, needed: Collection[str]) -> bool:
    """Stacks are made for the methods that need them, and where nothing else of the correlations is kept."""
    return "stacks" in needed or ("correlate" in tables and tables["correlate"].stack_only)


METHOD = Method(
    name="stack",
    table=StackSettings,
    steps=".stage:steps",
    needs=("correlations",),
    makes=("stacks",),
    functions=(".stage:stack", ".plots:plot_record_section", ".plots:plot_dost"),
    title="Stacks",
    figures=".report:figures",
    hooks=Hooks(
        implied=_is_implied,
        purpose="One correlation per pair, over all days.",
        propose=".proposal:propose",
        stores=(Store("stacks", holds="correlations"),),
        label_citations={
            "amplitude": ("relative amplitude filter", BAIG),
            "phase_coherence": ("phase coherence filter", BAIG),
            "phase_weighted": ("phase-weighted stack", SCHIMMEL),
            "robust": ("robust stack", PAVLIS),
        },
    ),
)
