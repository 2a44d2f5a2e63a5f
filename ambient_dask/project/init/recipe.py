"""Finding a shipped workflow, and fitting it to the data."""

from collections.abc import Mapping
from pathlib import Path

from ambient_dask.common.adaptation import Adaptation
from ambient_dask.common.proposal import Proposal, Setting
from ambient_dask.errors import UsageError
from ambient_dask.project.init.proposal import suited_methods
from ambient_dask.project.registry import registry


def find_recipe(name: str) -> Path:
    """The workflow of this name, which is in the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    folder = package / "workflows" if (package / "workflows").is_dir() else package.parent / "workflows"
    recipes = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if (key := name.lower().removesuffix(".toml")) not in recipes:
        raise UsageError(f"--recipe {name} is not a recipe.\nUse one of: {', '.join(recipes)}.")
    return recipes[key]


def adapt_recipe(path: Path, data: Mapping[str, Setting], proposal: Proposal) -> Adaptation:
    """Point a workflow at other data, and let each of its methods fit its table to them."""
    adaptation = Adaptation(path, data, proposal)
    suited = suited_methods(proposal.found)
    for method in registry().methods:
        if method not in suited:
            adaptation.drop(method.name, None, "the data are correlations already")
        elif method.hooks.needs_paths and "correlate.autocorrelations" in proposal.notes:
            adaptation.drop(method.name, None, "there are no pairs")
        elif method.hooks.adapt and (adaptation.has(method.name) or method.hooks.starts_from):
            method.load(method.hooks.adapt)(adaptation)
    return adaptation
