"""The report: one HTML file with no script and nothing outside it."""

import base64
import io
import json
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ambient_dask.common.figures import Figures
from ambient_dask.common.method import Method
from ambient_dask.engine.skipped import Skipped
from ambient_dask.engine.store.files import write_file
from ambient_dask.engine.store.reading import is_complete
from ambient_dask.errors import AmbientDaskError
from ambient_dask.project.registry import registry
from ambient_dask.project.results import open_stores
from ambient_dask.report.citations import citations
from ambient_dask.report.coverage import State, missing_days, read_skipped, station_days
from ambient_dask.report.plots import plot_coverage, plot_stations
from ambient_dask.version import __version__

DPI = 130
MOST_KINDS, MOST_ENTRIES = 40, 100  # kinds of reason in skipped.csv, and entries of each


class Picture(NamedTuple):
    """A figure as the page holds it."""

    caption: str
    png: str
    """In base64."""
    width: int
    """In CSS pixels."""


@dataclass
class Section:
    """A heading, with its figures and the errors that kept others from being drawn."""

    title: str
    pictures: list[Picture] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    @classmethod
    def draw(cls, title: str, captioned: Figures) -> "Section":
        """A figure that fails does not take the page with it: the page is where one looks for what went wrong."""
        section = cls(title)
        try:
            for caption, figure in captioned:
                try:
                    section.pictures.append(_picture(caption, figure))
                except Exception as error:
                    section.errors.append(f"{caption}: {error}")
        except Exception as error:
            section.errors.append(f"{title}: {error if isinstance(error, AmbientDaskError) else repr(error)}")
        return section


def write_report(output: Path, title: str, say: Callable[[str], None]) -> None:
    """Write report.html from the stores and skipped.csv of an output folder. Raises if a figure is missing from it."""
    stores, skipped = open_stores(output), read_skipped(output)
    coverage = station_days(output, stores, skipped)
    pairs = next((store for store in stores.values() if store.sizes.get("pair")), None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names may be in any script; the tables have them
        stations = Section.draw("Stations", _station_figures(coverage, pairs))
        days = Section.draw("Coverage", _coverage_figures(coverage))
        results = [
            Section.draw(method.title or method.name.capitalize(), _method_figures(method, stores))
            for method in registry().methods
        ]
    incomplete = [f"{name}.zarr" for name, store in stores.items() if not is_complete(store)]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["count"] = "{:,}".format
    page = environment.get_template("page.html.jinja").render(
        title=title,
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by ambient-dask {__version__}",
        facts=_facts(coverage, pairs, stores),
        incomplete=incomplete,
        stations=stations,
        coverage=days,
        rows=list(_station_rows(coverage)),
        results=[section for section in results if section.pictures or section.errors],
        skipped=_kinds(skipped),
        skipped_count=len(skipped),
        stores={name: _variables(store) for name, store in stores.items()},
        settings=_settings(stores),
        citations=citations(stores),
    )
    write_file(output / "report.html", page.encode(errors="backslashreplace"))
    say(f"Wrote {output / 'report.html'}")
    if incomplete:
        say(f"Not complete, as the page says: {', '.join(incomplete)}")
    if errors := [error for section in (stations, days, *results) for error in section.errors]:
        raise AmbientDaskError("\n".join(["Some figures could not be drawn:", *(f"  {error}" for error in errors)]))


def _station_figures(coverage: xr.Dataset, pairs: xr.Dataset | None) -> Figures:
    """The map, if any station has coordinates."""
    if placed := int(np.isfinite(coverage.latitude.values + coverage.longitude.values).sum()):
        rest = coverage.sizes["station"] - placed
        note = f", without the {rest:,} left out or lacking coordinates" if rest else ""
        yield f"Station map{note}.", plot_stations(coverage, pairs)


def _coverage_figures(coverage: xr.Dataset) -> Figures:
    """The state of each station-day."""
    if coverage.state.size:
        yield "Station-days. The table gives the reason for each one that is missing.", plot_coverage(coverage)


def _method_figures(method: Method, stores: Mapping[str, xr.Dataset]) -> Figures:
    if method.figures:
        yield from method.load(method.figures)(stores)


def _picture(caption: str, figure: Figure) -> Picture:
    figure.set_dpi(DPI)
    FigureCanvasAgg(figure).print_png(content := io.BytesIO(), metadata={"Software": None})  # savefig draws twice
    return Picture(caption, base64.b64encode(content.getvalue()).decode(), round(100 * figure.get_figwidth()))


def _facts(coverage: xr.Dataset, pairs: xr.Dataset | None, stores: Mapping[str, xr.Dataset]) -> dict[str, str]:
    """The numbers at the top of the page, by their labels."""
    has_data = coverage.state.values >= State.GAPS
    dates = np.datetime_as_string(coverage.time.values[has_data.any(axis=0)], "D")
    facts = {"stations with data": f"{has_data.any(axis=1).sum():,} of {len(has_data):,}"}
    if pairs is not None:
        facts["pair" if pairs.sizes["pair"] == 1 else "pairs"] = f"{pairs.sizes['pair']:,}"
    span = f", {' to '.join(dict.fromkeys(dates[[0, -1]]))}" if len(dates) else ""
    facts[f"{'day' if len(dates) == 1 else 'days'} with data{span}"] = f"{len(dates):,}"
    facts["station-days missing"] = f"{(~has_data).sum():,} of {has_data.size:,}"
    if rate := next(iter(stores.values())).attrs.get("sampling_rate"):
        facts["sampling rate"] = f"{rate:g} Hz"
    return facts


def _station_rows(coverage: xr.Dataset) -> Iterator[dict[str, Any]]:
    places = np.column_stack([coverage[key].values for key in ("latitude", "longitude", "elevation")])
    days = (coverage.state.values >= State.GAPS).sum(axis=1)
    columns = coverage.station.values, places, coverage.channels.values, days, missing_days(coverage)
    for name, place, channels, count, missing in zip(*columns, strict=True):
        numbers = [f"{x:.{digits}f}" if np.isfinite(x) else "" for x, digits in zip(place, (4, 4, 0), strict=True)]
        yield {"name": name, "place": numbers, "channels": channels, "days": count, "missing": missing}


def _kinds(skipped: Sequence[Skipped]) -> list[tuple[str, int, list[Skipped]]]:
    """Entries whose reasons differ only in numbers and channels, the commonest kind first, and the first of each."""
    kinds = defaultdict(list)
    for entry in skipped:
        clauses = re.sub(r"(?<![\w.])\d[\d.e+,]*", "N", entry.reason).split("; ")
        kinds["; ".join(dict.fromkeys(re.sub(r"^(\S{1,3}|\S+\.\S+): ", "", own) for own in clauses))].append(entry)
    ordered = sorted(kinds.items(), key=lambda item: -len(item[1]))
    if rest := [entry for _, entries in ordered[MOST_KINDS:] for entry in entries]:
        ordered = [*ordered[:MOST_KINDS], ("other reasons", rest)]
    return [
        (own[0].reason if len({entry.reason for entry in own}) == 1 else kind, len(own), own[:MOST_ENTRIES])
        for kind, own in ordered
    ]


def _variables(store: xr.Dataset) -> dict[str, str]:
    sizes = (f"{dim}\N{NO-BREAK SPACE}{size:,}" for dim, size in store.sizes.items())
    return {"variables": ", ".join(sorted(map(str, store.data_vars))), "sizes": " · ".join(sizes)}


def _settings(stores: Mapping[str, xr.Dataset]) -> dict[str, dict[str, str]]:
    """By table, the settings that made the stores, which need not be those of the project file today."""
    tables: dict[str, dict[str, str]] = {}
    for name, store in stores.items():
        for stage, values in json.loads(store.attrs.get("settings", "{}")).items():
            own = {key: json.dumps(value, ensure_ascii=False) for key, value in values.items() if value is not None}
            if tables.setdefault(f"[{stage}]", own) != own:
                tables[f"[{stage}] in {name}.zarr"] = own
    return tables
