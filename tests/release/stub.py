"""The public names for editors and type checkers, from the registry: ``make stub`` writes ambient_dask/__init__.pyi."""

from pathlib import Path

import ambient_dask

PATH = Path(ambient_dask.__file__).with_suffix(".pyi")
HEAD = "# Made by `make stub` from the registry, for editors and type checkers. Nothing reads it at run time.\n"


def stub():
    homes = sorted((getattr(ambient_dask, name).__module__, name) for name in ambient_dask.__all__)
    lines = [f"from {module.removeprefix('ambient_dask')} import {name} as {name}\n" for module, name in homes]
    return "".join([HEAD, *lines, "\n__version__: str\n"])


if __name__ == "__main__":
    PATH.write_text(stub())
