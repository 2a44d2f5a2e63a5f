"""The report: one HTML file with no script and nothing outside it."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.common.method import Method
from ambient_dask.engine.store.files import write_file
from ambient_dask.engine.store.reading import is_complete
from ambient_dask.errors import AmbientDaskError
from ambient_dask.project.registry import registry
from ambient_dask.project.results import open_stores
from ambient_dask.report import tables
from ambient_dask.report.citations import citations
from ambient_dask.report.coverage import read_skipped, station_days
from ambient_dask.report.plots import plot_coverage, plot_stations
from ambient_dask.version import __version__

DPI = 130  # at which figures are drawn
CSS_PIXELS_PER_INCH = 100  # at which they are shown


class Picture(NamedTuple):
    """A figure as the page holds it."""

    caption: str
    png: str
    """In base64."""
    width: int
    """In CSS pixels."""


@dataclass
class Section:
    """A section of the page: its figures, and the errors that kept others from being drawn."""

    title: str
    pictures: list[Picture] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    @classmethod
    def draw(cls, title: str, captioned: Figures) -> "Section":
        """Draw the figures. A failure is noted and not raised, since the page is where one looks for faults."""
        section = cls(title)
        try:
            for caption, figure in captioned:
                try:
                    section.pictures.append(_picture(caption, figure))
                except Exception as error:  # in rendering one figure: the others can still be drawn
                    section.errors.append(f"{caption}: {error}")
        except AmbientDaskError as error:  # in making a figure, which ends the section
            section.errors.append(f"{title}: {error}")
        except Exception as error:  # the same, but its message may mean little without its type
            section.errors.append(f"{title}: {error!r}")
        return section


def write_report(output: Path, title: str, say: Callable[[str], None]) -> None:
    """Write report.html from the stores and skipped.csv of an output folder. Raises if a figure is missing from it."""
    stores = open_stores(output)
    skipped = read_skipped(output)
    coverage = station_days(output, stores, skipped)
    # Any store with pairs gives their stations and distances.
    pairs = next((store for store in stores.values() if store.sizes.get("pair")), None)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names may be in any script; the tables have them
        stations = Section.draw("Stations", _station_figures(coverage, pairs))
        days = Section.draw("Coverage", _coverage_figures(coverage))
        results = []
        for method in registry().methods:
            section = Section.draw(method.title or method.name.capitalize(), _method_figures(method, stores))
            if section.pictures or section.errors:
                results.append(section)

    incomplete = [f"{name}.zarr" for name, store in stores.items() if not is_complete(store)]
    page = _template().render(
        title=title,
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by ambient-dask {__version__}",
        facts=tables.headline_numbers(coverage, pairs, stores),
        incomplete=incomplete,
        stations=stations,
        coverage=days,
        rows=list(tables.station_rows(coverage)),
        results=results,
        skipped=tables.skipped_kinds(skipped),
        skipped_count=len(skipped),
        stores={name: tables.store_row(store) for name, store in stores.items()},
        settings=tables.stored_settings(stores),
        citations=citations(stores),
    )
    path = output / "report.html"
    write_file(path, page.encode(errors="backslashreplace"))

    say(f"Wrote {path}")
    if incomplete:
        say(f"Not complete, as the page says: {', '.join(incomplete)}")
    errors = [f"  {error}" for section in (stations, days, *results) for error in section.errors]
    if errors:
        raise AmbientDaskError("\n".join(["Some figures could not be drawn:", *errors]))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,  # names come from files, and may look like HTML
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["count"] = "{:,}".format
    return environment.get_template("page.html.jinja")


def _station_figures(coverage: xr.Dataset, pairs: xr.Dataset | None) -> Figures:
    """The map, if any station has coordinates."""
    has_position = np.isfinite(coverage.latitude.values + coverage.longitude.values)
    if has_position.any():
        n_absent = np.count_nonzero(~has_position)
        note = f", without the {n_absent:,} left out or lacking coordinates" if n_absent else ""
        yield f"Station map{note}.", plot_stations(coverage, pairs)


def _coverage_figures(coverage: xr.Dataset) -> Figures:
    """The state of each station-day."""
    if coverage.state.size:
        yield "Station-days. The table gives the reason for each one that is missing.", plot_coverage(coverage)


def _method_figures(method: Method, stores: Stores) -> Figures:
    """A generator, so that a failure to import the method's figures is caught by `Section.draw` too."""
    if method.figures:
        yield from method.load(method.figures)(stores)


def _picture(caption: str, figure: Figure) -> Picture:
    figure.set_dpi(DPI)
    png = io.BytesIO()
    # For speed, this is not `savefig`, which draws the figure twice.
    FigureCanvasAgg(figure).print_png(png, metadata={"Software": None})
    width = round(CSS_PIXELS_PER_INCH * figure.get_figwidth())
    return Picture(caption, base64.b64encode(png.getvalue()).decode(), width)
