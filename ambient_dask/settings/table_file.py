"""Tables of text and numbers, as editors and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ambient_dask.errors import UsageError

SEARCHED = 200  # lines in which the header must lie
LONGEST_LINE = 10_000  # characters
NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
GROUPED = re.compile(r"[-+]?\d{1,3}([ ,.'])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
BLANKS = ("", "-", "--", "na", "n/a", "nan", "none", "null")


class Column(NamedTuple):
    """The names that a column goes by, the best first, and the factor of each unit. Both as letters and digits only."""

    names: tuple[str, ...]
    units: Mapping[str, float] | None = None
    """None for text."""


class Row(NamedTuple):
    """The cells of one line, which counts from 1."""

    line: int
    cells: list[str]


class Sheet:
    """The rows of a table, whatever its separator, and whatever stands above its header.

    Nothing ambiguous is guessed: it raises a `UsageError` that names the line.
    """

    def __init__(
        self, text: str, columns: Mapping[str, Column], required: Sequence[str], header_optional: bool = False
    ) -> None:
        self._columns, self._required = columns, required
        lines = _lines(text)
        separator = _separator([line for _, line in lines if not _is_comment(line)])
        header = find_header(text, columns, required, separator)
        body = [(n, line) for n, line in lines if n > (header.line if header else 0) and not _is_comment(line)]
        self.rows = [row for n, line in body if any((row := Row(n, _split(line, separator))).cells)]
        self._factors: dict[str, float] = {}
        if header:
            self._places = _recognise(header.cells, columns)
            self._follow(header, ragged=separator != " ")
        elif header_optional:
            self._places = {name: (i, "") for i, name in enumerate(required)}
            self._do_without_header([Row(n, _split(line.lstrip("#% "), separator)) for n, line in lines[:SEARCHED]])
        else:
            raise UsageError(f"No line names the columns {', '.join(required)}.\nAdd a header with those names.")
        if not self.rows:
            raise UsageError(f"It has no rows of {' and '.join(required)}.\nGive one row a line.")
        numeric = [name for name in self._places if columns[name].units is not None]
        cells = (self._cell(row, name) for row in self.rows for name in numeric)
        marks = Counter(mark for cell in cells for mark in ",." if mark in cell)
        self._odd_mark = min(",.", key=marks.__getitem__)  # in 1,234 or 1.234, it may stand between thousands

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
        cell = plain = self._cell(row, name)
        if grouped := GROUPED.fullmatch(cell):
            if not NUMBER.fullmatch(cell):
                plain = cell.replace(grouped[1], "")
            elif grouped[1] == self._odd_mark and cell.lstrip("+-")[0] != "0":
                raise UsageError(
                    f"Line {row.line} gives the {name} as {cell}, which may be thousands or decimals.\n"
                    "Write all numbers with a decimal point, and no mark between thousands."
                )
        if not NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain.replace(",", "."))):
            raise UsageError(
                f"Line {row.line} gives the {name} as {cell[:40]!r}, which is not a number.\n"
                "Correct or remove that line."
            )
        return value * self._factors.get(name, 1.0)

    def _cell(self, row: Row, name: str) -> str:
        index = self._places[name][0] if name in self._places else len(row.cells)
        return row.cells[index] if index < len(row.cells) else ""

    def _follow(self, header: Row, ragged: bool) -> None:
        """Take the units from the header or the row below it, and check the rows against it."""
        units = {name: unit for name, (_, unit) in self._places.items() if self._columns[name].units}
        if self.rows and units:
            below = {name: _squeeze(self._cell(self.rows[0], name)) for name in units}
            cells = self.rows[0].cells
            if (any(below.values()) or not _squeeze("".join(cells))) and not any(map(_is_number, cells)):
                units = {name: below[name] or unit for name, unit in units.items()}
                del self.rows[0]
        for name, unit in units.items():
            known = self._columns[name].units or {}
            if unit and unit not in known:
                raise UsageError(
                    f"The header on line {header.line} gives the {name} in the unknown unit {unit[:20]!r}.\n"
                    "Convert the column, and leave the unit out."
                )
            self._factors[name] = known.get(unit, 1.0)
        width = len(header.cells)
        for row in self.rows:
            if any(row.cells[width:]) or (not ragged and len(row.cells) < width):
                raise _uneven(row, width)

    def _do_without_header(self, top: Sequence[Row]) -> None:
        rows = [Row(row.line, [cell for cell in row.cells if cell]) for row in self.rows]
        widths = Counter(len(row.cells) for row in rows if any(map(_is_number, row.cells)))
        width = max(widths, key=lambda width: (widths[width], -width), default=0)
        starts = (
            i
            for i, row in enumerate(rows)
            if all(map(_is_number, row.cells)) or (len(row.cells) == width and _is_number(row.cells[-1]))
        )
        self.rows = rows[next(starts, len(rows)) :]
        for row in top:
            named = _recognise(row.cells, self._columns)
            if named and len(row.cells) == width and self.rows and row.line < self.rows[0].line:
                lacking = " or ".join(name for name in self._required if name not in named)
                raise UsageError(
                    f"The header on line {row.line} has no column of {lacking}.\n"
                    f"Name the columns {', '.join(self._required)}."
                )
        for row in self.rows:
            if len(row.cells) != max(width, len(self._required)):
                raise _uneven(row, max(width, len(self._required)))
        if self.rows and width > len(self._required) and all(cell.isdigit() for row in self.rows for cell in row.cells):
            raise _uneven(self.rows[0], len(self._required))


def find_header(text: str, columns: Mapping[str, Column], required: Sequence[str], separator: str = "") -> Row | None:
    """The last line near the top that names the `required` columns: a title may name them too."""
    found = None
    for number, line in _lines(text)[:SEARCHED]:
        for candidate in dict.fromkeys(separator + "\t;|, "):
            cells = _split_header(line.lstrip("#% "), candidate)
            prose = candidate == " " != separator and separator and not _is_comment(line)
            if not prose and set(required) <= set(named := _recognise(cells, columns)):
                if candidate != " " or len(cells) <= 2 * len(named):
                    found = Row(number, cells)
                break
        else:
            if found and not _is_comment(line) and re.search(r"\d[.,]\d", line):
                break
    return found


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers. A line break within quotes belongs to its cell."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-").replace("\0", "")
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if lines and re.search(r'[,;\t] *"[^"]*$|^"[^"]*$', last := lines[-1][1]) and last.count('"') % 2:
            lines[-1] = (lines[-1][0], f"{last} {line}")
        elif line.strip() and not re.fullmatch(r'"?sep=."?', line):
            lines.append((number, line))
        if lines and len(lines[-1][1]) > LONGEST_LINE:
            raise UsageError(f"Line {lines[-1][0]} is too long, or its quote is not closed.\nGive one row a line.")
    return lines


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line))  # #DIV/0! and its kin are cells


def _separator(lines: Sequence[str]) -> str:
    """What most of the lines that hold digits are split by. A space stands for any run of white space."""
    sample = [line.strip(" ") for line in lines[-SEARCHED:] if re.search(r"\d", line)] or lines[-SEARCHED:]
    votes: Counter[str] = Counter()
    for line in sample:
        bare = re.sub(r'"[^"]*"', "x", line)
        decimal_commas = " " in bare and not re.search(r"(?<!\d),|,(?!\d)|,\d+[,.]|\.\d*,", bare)
        votes[next((mark for mark in ";|\t," if mark in bare and not (mark == "," and decimal_commas)), " ")] += 1
    if votes["\t"] and votes[" "] > 1:  # columns lined up by hand
        return " "
    return max(reversed(votes), key=votes.__getitem__, default=" ")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.partition(" #")[0].split())
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _split_header(line: str, separator: str) -> list[str]:
    if separator != " ":
        return _split(line, separator)
    line = re.sub(r"(?i)\b(phase|group) (?=vel|speed)", r"\1_", line)
    return re.findall(r"[^\s(\[]+(?:\s*+[(\[][^)\]]*+[)\]])?", line)


def _recognise(cells: Sequence[str], columns: Mapping[str, Column]) -> dict[str, tuple[int, str]]:
    """The index and the unit of each column that these cells name."""
    labels = [(_squeeze(parts[0]), _squeeze("".join(parts[1:]))) for parts in (re.split(r"[(\[]", c) for c in cells)]
    places = {}
    for key, column in columns.items():
        matches = (
            (index, unit or label.removeprefix(name))
            for name in column.names
            for index, (label, unit) in enumerate(labels)
            if label == name or (len(name) > 2 and label in [name + unit for unit in column.units or ()])
        )
        if place := next(matches, None):
            places[key] = place
    return places


def _squeeze(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or GROUPED.fullmatch(cell))


def _uneven(row: Row, width: int) -> UsageError:
    return UsageError(
        f"Line {row.line} has {len(row.cells)} values, where {width} are expected.\n"
        "Give a value in each column, and use decimal points if commas separate the values."
    )
