"""Finding a shipped workflow, and fitting it to the data."""

from collections.abc import Mapping
from pathlib import Path

from ambient_dask.common.adaptation import Adaptation, Check
from ambient_dask.common.proposal import Proposal, Setting
from ambient_dask.errors import UsageError
from ambient_dask.project.init.proposal import suited_methods
from ambient_dask.project.registry import registry


def find_recipe(name: str) -> Path:
    """The workflow of this name, which is in the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    folder = package / "workflows"
    if not folder.is_dir():
        folder = package.parent / "workflows"
    recipes = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    key = name.lower().removesuffix(".toml")
    if key not in recipes:
        raise UsageError(f"--recipe {name} is not a recipe.\nUse one of: {', '.join(recipes)}.")
    return recipes[key]


def adapt_recipe(path: Path, data: Mapping[str, Setting], proposal: Proposal, check: Check) -> Adaptation:
    """Point a workflow at other data, let each method fit its table to them, and give up what `check` still refuses."""
    adaptation = Adaptation(path, data, proposal)
    methods = registry().methods
    suited = suited_methods(proposal.found)
    for method in methods:
        # A method that reads the files runs even without a table.
        runs = adaptation.has(method.name) or method.hooks.starts_from
        if method not in suited:
            adaptation.drop(method.name, None, "the data are correlations already")
        elif method.hooks.needs_paths and proposal.lacks_pairs:
            adaptation.drop(method.name, None, "there are no pairs")
        elif runs and method.hooks.adapt:
            method.load(method.hooks.adapt)(adaptation)

    # The tables that read the files have just been fitted to them, and no recipe is of use without correlations.
    adaptation.repair(
        check,
        fixed=[method.name for method in methods if method.hooks.starts_from],
        essential=[method.name for method in registry().makers("correlations")],
    )
    return adaptation
