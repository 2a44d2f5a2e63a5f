"""The papers behind the methods that made a project's stores."""

import json
from collections.abc import Iterator, Mapping

import xarray as xr

from ambient_dask.common.method import Method
from ambient_dask.project.registry import registry


def citations(stores: Mapping[str, xr.Dataset]) -> dict[str, list[str]]:
    """Each paper, with what it is cited for."""
    cited = [entry for method in registry().methods if _has_run(method, stores) for entry in _cited(method, stores)]
    papers: dict[str, list[str]] = {}
    for purpose, paper in dict.fromkeys(cited):
        papers.setdefault(paper, []).append(purpose)
    return papers


def _has_run(method: Method, stores: Mapping[str, xr.Dataset]) -> bool:
    """Whether a method has gone into any store, as its attribute `settings` tells."""
    return any(method.name in json.loads(store.attrs.get("settings", "{}")) for store in stores.values())


def _cited(method: Method, stores: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, str]]:
    """What a method's papers are cited for, and the papers."""
    yield from method.citations.items()
    its_stores = [stores[store.name] for store in method.hooks.stores if store.name in stores]
    indexes = [index for store in its_stores for index in store.indexes.values() if index.dtype.kind not in "Mfiu"]
    for label, citation in method.hooks.label_citations.items():
        if any(label in index for index in indexes):
            yield citation
