"""Table files of text and numbers, such as CSV, as editors and spreadsheets save them."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ambient_dask.errors import UsageError
from ambient_dask.settings.table_lines import (
    SEARCHED,
    WHITE_SPACE,
    Line,
    filled_lines,
    find_separator,
    split_header,
    split_row,
)

# With a decimal point or a decimal comma: 3, -3.25, 3,25, .5, 3.5e3
NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# With a sign between the thousands, which is group 1: 3 125, 1,523.5, 1.523,5, 1'000'000
GROUPED_NUMBER = re.compile(r"[-+]?\d{1,3}([ ,.'])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
DECIMALS = re.compile(r"\d[.,]\d")
OPENING_BRACKET = re.compile(r"[(\[]")
BLANKS = ("", "-", "--", "na", "n/a", "nan", "none", "null")


class Column(NamedTuple):
    """A column that a table may have. Its names and units are spelt in lower-case letters and digits only."""

    names: tuple[str, ...]
    """What a header may call it, the best first."""
    units: Mapping[str, float] | None = None
    """The factor that converts from each unit. None for a column of text."""


class Row(NamedTuple):
    """The cells of one line, whose number counts from 1."""

    line: int
    cells: list[str]


class _FoundColumn(NamedTuple):
    """Where a file has a column, and the unit that its header gives, if any."""

    position: int
    unit: str


class TableFile:
    """The rows of a table, whatever its separator, and whatever stands above its header.

    Nothing ambiguous is guessed: it raises a `UsageError` that names the line.

    Parameters
    ----------
    text
        The whole file.
    columns
        The columns to look for, by the names under which `text`, `number` and `is_blank` take them.
    required
        Those that the table must have.
    header_optional
        Whether a table without a header is read, as having the `required` columns first and in that order.
    """

    def __init__(
        self, text: str, columns: Mapping[str, Column], required: Sequence[str], header_optional: bool = False
    ) -> None:
        self._columns = columns
        self._required = required
        self._unit_factors: dict[str, float] = {}
        lines = filled_lines(text)
        separator = find_separator(lines)
        header = find_header(text, columns, required, separator)
        self.rows = _rows_below(header.line if header else 0, lines, separator)
        if header:
            self._found = _recognise(header.cells, columns)
            self._read_units(header)
            # Where spaces separate the cells, a short row does not show which of its cells is missing.
            self._check_widths(len(header.cells), may_be_short=separator != WHITE_SPACE)
        elif header_optional:
            self._found = {name: _FoundColumn(position, unit="") for position, name in enumerate(required)}
            top = [Row(line.number, split_row(line.uncommented, separator)) for line in lines[:SEARCHED]]
            self._do_without_header(top)
        else:
            raise UsageError(f"No line names the columns {', '.join(required)}.\nAdd a header with those names.")
        if not self.rows:
            raise UsageError(f"It has no rows of {' and '.join(required)}.\nGive one row a line.")
        self._doubtful_sign = self._rarer_decimal_sign()

    def text(self, row: Row, name: str) -> str:
        """A cell, which is empty if the table lacks its column."""
        cell = self._cell(row, name)
        if "\ufffd" in cell:
            raise UsageError(f"Line {row.line} has letters in an unknown encoding.\nSave the file as UTF-8.")
        return cell

    def is_blank(self, row: Row, name: str) -> bool:
        """Whether a cell is empty, or says that it is."""
        return self._cell(row, name).lower() in BLANKS

    def number(self, row: Row, name: str) -> float:
        """A cell as a finite number, in the unit whose factor is 1."""
        cell = self._cell(row, name)
        ungrouped = cell
        if grouped := GROUPED_NUMBER.fullmatch(cell):
            sign = grouped[1]
            if not NUMBER.fullmatch(cell):  # as in 1,234.5, the sign can only stand between thousands
                ungrouped = cell.replace(sign, "")
            elif sign == self._doubtful_sign and not cell.lstrip("+-").startswith("0"):  # 1,234, but not 0,234
                raise UsageError(
                    f"Line {row.line} gives the {name} as {cell}, which may be thousands or decimals.\n"
                    "Write all numbers with a decimal point, and nothing between thousands."
                )
        value = float(ungrouped.replace(",", ".")) if NUMBER.fullmatch(ungrouped) else math.nan
        if not math.isfinite(value):
            raise UsageError(
                f"Line {row.line} gives the {name} as {cell[:40]!r}, which is not a number.\n"
                "Correct or remove that line."
            )
        return value * self._unit_factors.get(name, 1.0)

    def _cell(self, row: Row, name: str) -> str:
        if name not in self._found:
            return ""
        position = self._found[name].position
        return row.cells[position] if position < len(row.cells) else ""

    def _rarer_decimal_sign(self) -> str:
        """The comma or the point, whichever fewer numbers have. In 1,234 or 1.234 it may stand between thousands."""
        numeric_columns = [name for name in self._found if self._columns[name].units is not None]
        cells = [self._cell(row, name) for row in self.rows for name in numeric_columns]
        with_comma = sum("," in cell for cell in cells)
        with_point = sum("." in cell for cell in cells)
        return "," if with_comma <= with_point else "."

    def _read_units(self, header: Row) -> None:
        """Take the units from the header, or from the row below it, which is then dropped."""
        units = {name: found.unit for name, found in self._found.items() if self._columns[name].units}
        if self.rows and units:
            first_row = self.rows[0]
            units_below = {name: _letters_and_digits(self._cell(first_row, name)) for name in units}
            has_only_signs = not _letters_and_digits("".join(first_row.cells))  # a rule such as ---|---
            has_numbers = any(map(_is_number, first_row.cells))
            if (any(units_below.values()) or has_only_signs) and not has_numbers:
                units = {name: units_below[name] or unit for name, unit in units.items()}
                del self.rows[0]
        for name, unit in units.items():
            factors = self._columns[name].units or {}
            if unit and unit not in factors:
                raise UsageError(
                    f"The header on line {header.line} gives the {name} in the unknown unit {unit[:20]!r}.\n"
                    "Convert the column, and leave the unit out."
                )
            self._unit_factors[name] = factors.get(unit, 1.0)

    def _check_widths(self, width: int, may_be_short: bool) -> None:
        """Refuse a row that does not fit under a header of `width` cells."""
        for row in self.rows:
            too_long = any(row.cells[width:])
            too_short = len(row.cells) < width and not may_be_short
            if too_long or too_short:
                raise _wrong_width(row, width)

    def _do_without_header(self, top: Sequence[Row]) -> None:
        """Drop the titles above the numbers, and check the rows. `top` has the first lines, comments included."""
        rows = [Row(row.line, [cell for cell in row.cells if cell]) for row in self.rows]
        width = _usual_width(rows)
        self.rows = _without_titles(rows, width)
        if not self.rows:
            return
        for row in top:
            if row.line < self.rows[0].line and len(row.cells) == width:
                self._refuse_partial_header(row)
        n_required = len(self._required)
        expected = max(width, n_required)
        for row in self.rows:
            if len(row.cells) != expected:
                raise _wrong_width(row, expected)
        # Spare columns and nothing but whole numbers, as in 6,3,125: decimal commas were taken for separators.
        all_whole = all(cell.isdigit() for row in self.rows for cell in row.cells)
        if width > n_required and all_whole:
            raise _wrong_width(self.rows[0], n_required)

    def _refuse_partial_header(self, row: Row) -> None:
        """A header such as "frequency, velocity" shows that the columns are not the required ones."""
        named = _recognise(row.cells, self._columns)
        if named:
            lacking = " or ".join(name for name in self._required if name not in named)
            raise UsageError(
                f"The header on line {row.line} has no column of {lacking}.\n"
                f"Name the columns {', '.join(self._required)}."
            )


def find_header(text: str, columns: Mapping[str, Column], required: Sequence[str], separator: str = "") -> Row | None:
    """The last line near the top that names the `required` columns: a title may name them too.

    `separator` is that of the rows, if it is known. The header may have another.
    """
    header = None
    for line in filled_lines(text)[:SEARCHED]:
        header_separator = _separator_that_names(line, columns, required, separator)
        if header_separator:
            cells = split_header(line.uncommented, header_separator)
            is_sentence = header_separator == WHITE_SPACE and len(cells) > 2 * len(_recognise(cells, columns))
            if not is_sentence:
                header = Row(line.number, cells)
        elif header and not line.is_comment and DECIMALS.search(line.text):
            break  # the rows have begun
    return header


def _separator_that_names(
    line: Line, columns: Mapping[str, Column], required: Sequence[str], row_separator: str
) -> str | None:
    """The first separator that splits a line into cells which name all `required` columns."""
    candidates = row_separator + "\t;|,"
    # Above rows that are split by commas or the like, words that are split by spaces are a title, unless in a comment.
    if not row_separator or line.is_comment:
        candidates += WHITE_SPACE
    for separator in dict.fromkeys(candidates):
        named = _recognise(split_header(line.uncommented, separator), columns)
        if set(required) <= set(named):
            return separator
    return None


def _recognise(cells: Sequence[str], columns: Mapping[str, Column]) -> dict[str, _FoundColumn]:
    """The columns that the cells of a header name."""
    labels = [_label_and_unit(cell) for cell in cells]
    found = {key: _find_column(column, labels) for key, column in columns.items()}
    return {key: column for key, column in found.items() if column is not None}


def _label_and_unit(cell: str) -> tuple[str, str]:
    """("phasevelocity", "kms") from "Phase velocity (km/s)"."""
    label, *in_brackets = OPENING_BRACKET.split(cell)
    return _letters_and_digits(label), _letters_and_digits("".join(in_brackets))


def _find_column(column: Column, labels: Sequence[tuple[str, str]]) -> _FoundColumn | None:
    for name in column.names:
        # The unit may also follow without brackets, as in velocity_km_s, unless the name is as short as "t" or "az".
        with_unit = [name + unit for unit in column.units or ()] if len(name) > 2 else []
        for position, (label, unit) in enumerate(labels):
            if label == name or label in with_unit:
                return _FoundColumn(position, unit or label.removeprefix(name))
    return None


def _rows_below(header_line: int, lines: Sequence[Line], separator: str) -> list[Row]:
    """The rows after the line of this number, without comments and rows of empty cells."""
    body = [line for line in lines if line.number > header_line and not line.is_comment]
    rows = [Row(line.number, split_row(line.text, separator)) for line in body]
    return [row for row in rows if any(row.cells)]


def _usual_width(rows: Sequence[Row]) -> int:
    """How many cells most rows with numbers have. In a tie, the fewer."""
    counts = Counter(len(row.cells) for row in rows if any(map(_is_number, row.cells)))
    return max(counts, key=lambda width: (counts[width], -width), default=0)


def _without_titles(rows: list[Row], width: int) -> list[Row]:
    """From the first row that is all numbers, or has the usual width and ends in a number."""
    for index, row in enumerate(rows):
        if all(map(_is_number, row.cells)) or (len(row.cells) == width and _is_number(row.cells[-1])):
            return rows[index:]
    return []


def _letters_and_digits(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or GROUPED_NUMBER.fullmatch(cell))


def _wrong_width(row: Row, width: int) -> UsageError:
    return UsageError(
        f"Line {row.line} has {len(row.cells)} values, where {width} are expected.\n"
        "Give a value in each column, and use decimal points if commas separate the values."
    )
