"""The report's section on convergence."""

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.methods.convergence.plots import plot_convergence


def figures(stores: Stores) -> Figures:
    """The correlation coefficient against the length of a stack."""
    if "convergence" in stores:
        caption = "How soon short stacks resemble the long one. Shading holds 80 % of the pairs."
        yield caption, plot_convergence(stores["convergence"])
