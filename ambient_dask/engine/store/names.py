"""Names from files, made harmless in paths and in spreadsheets."""

import re

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def file_name(name: str) -> str:
    """One visible part of a path, which no other name gives. What is not plain is written as in a URL."""
    return re.sub(r"^[.-]|\.$|[^A-Za-z0-9.-]", lambda match: "".join(map("%{:02X}".format, _bytes(match[0]))), name)


def csv_cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return f"'{text}" if FORMULA.match(text) else text


def from_csv_cell(cell: str) -> str:
    """The text that `csv_cell` was given."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell, 1) else cell


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
