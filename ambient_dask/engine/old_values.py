"""Keys that came with a new default: results that were stored without them keep the old behaviour."""

from collections.abc import Mapping, Sequence
from typing import Any

from ambient_dask.engine.causes import changed_keys, corrections
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import has_stored_results
from ambient_dask.engine.store.ledger import Ledgers
from ambient_dask.settings.table import Table


def old_values_to_keep(
    tables: Mapping[str, Table], plan: Sequence[Planned], ledgers: Ledgers
) -> dict[str, dict[str, Any]]:
    """By table and key, the old values with which a project must be planned in place of the new defaults.

    A key keeps its old value while the project file does not give it, and while stored work that lacks it would be
    made anew for no other reason.
    """
    candidates = {
        f"{name}.{key}": old_value
        for name, table in tables.items()
        for key, old_value in table.old_values().items()
        if key not in table.model_fields_set and getattr(table, key) != old_value
    }
    wanted: set[str] = set()
    adopted: set[str] = set()
    for planned in plan if candidates else ():
        ledger = ledgers[planned.step.name]
        if not (ledger.header and has_stored_results(planned, ledgers)):
            continue
        adopted |= ledger.header["settings"].keys() & candidates.keys()
        # A key may also stand inside another setting, as in a copy of a whole table. Such a step has no say.
        changed = set(changed_keys(planned, ledger.header))
        if changed <= candidates.keys() and not corrections(planned, ledger.header):
            wanted |= changed
    kept: dict[str, dict[str, Any]] = {}
    for dotted in sorted(wanted - adopted):
        name, key = dotted.split(".")
        kept.setdefault(name, {})[key] = candidates[dotted]
    return kept


def old_value_lines(tables: Mapping[str, Table], kept: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """What to tell the user of `old_values_to_keep`."""
    return [
        f"{name}.{key} stays at {old_value}, with which the stored results were made. Its default is now "
        f"{getattr(tables[name], key)}: give that in the project file to have them made anew."
        for name, values in kept.items()
        for key, old_value in values.items()
    ]
