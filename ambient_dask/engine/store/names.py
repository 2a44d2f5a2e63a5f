"""Names from files, made harmless in paths and in spreadsheets."""

import re

# A dot or a hyphen at the start, a dot at the end, and all but letters, digits, dots and hyphens.
NOT_PLAIN = re.compile(r"^[.-]|\.$|[^A-Za-z0-9.-]")
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def file_name(name: str) -> str:
    """One visible part of a path, which no other name gives. What is not plain is written as in a URL."""
    return NOT_PLAIN.sub(_percent_encoded, name)


def csv_cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return f"'{text}" if FORMULA.match(text) else text


def from_csv_cell(cell: str) -> str:
    """The text that `csv_cell` was given."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell, 1) else cell


def _percent_encoded(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogatepass"))
