"""The papers behind the methods that made a project's stores."""

from collections.abc import Iterator, Mapping

import xarray as xr

from ambient_dask.common.method import Method
from ambient_dask.engine.blocks import settings_by_stage
from ambient_dask.project.registry import registry


def citations(stores: Mapping[str, xr.Dataset]) -> dict[str, list[str]]:
    """Each paper, with what it is cited for."""
    purposes_by_paper: dict[str, list[str]] = {}
    for method in registry().methods:
        if not _has_run(method, stores):
            continue
        for purpose, paper in _cited(method, stores):
            purposes = purposes_by_paper.setdefault(paper, [])
            if purpose not in purposes:
                purposes.append(purpose)
    return purposes_by_paper


def _has_run(method: Method, stores: Mapping[str, xr.Dataset]) -> bool:
    """Whether a method has gone into any store, as the store's attribute `settings` tells."""
    return any(method.name in settings_by_stage(store.attrs) for store in stores.values())


def _cited(method: Method, stores: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, str]]:
    """The purpose and the paper of each of a method's citations."""
    yield from method.citations.items()

    # Some papers are cited only if their variant was used, which shows as a label along a dimension of the result.
    text_indexes = []
    for declared in method.hooks.stores:
        if declared.name in stores:
            indexes = stores[declared.name].indexes.values()
            text_indexes += [index for index in indexes if index.dtype.kind not in "Mfiu"]  # no times or numbers
    for label, citation in method.hooks.label_citations.items():
        if any(label in index for index in text_indexes):
            yield citation
