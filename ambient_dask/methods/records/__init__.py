"""Files -> records: every station-day on one UTC grid."""

from ambient_dask.common.method import Hooks, Method, Store, Tables
from ambient_dask.errors import UsageError
from ambient_dask.methods.records.settings import RecordsSettings


def _check(tables: Tables, lowest_needed: float) -> None:
    """Refuse a removal of the response that would taper away part of a later stage's band."""
    records = tables["records"]
    if records.remove_response and (records.lowest_frequency or 0) > lowest_needed:
        raise UsageError(
            f"records.lowest_frequency = {records.lowest_frequency:g} Hz cuts into a band that starts at "
            f"{lowest_needed:g} Hz.\nLower it, leave it out, or raise the band."
        )


METHOD = Method(
    name="records",
    table=RecordsSettings,
    steps=".stage:steps",
    makes=("records",),
    functions=(".stage:read_records",),
    hooks=Hooks(
        starts_from="paths",
        check=_check,
        purpose="Each station-day on one time grid.",
        propose=".proposal:propose",
        adapt=".proposal:adapt",
        stores=(Store("records", holds="records"),),
    ),
)
