"""Files that people type, read in whatever way their editor or spreadsheet saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, Literal

from ambient_dask.errors import UsageError
from ambient_dask.settings.table_file import Column, TableFile

LARGEST_TEXT = 2**24  # bytes
# UTF-32 comes first, because its little-endian byte order mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OFFICE_FILES = (b"PK\3\4", b"{\\rtf")  # the first bytes of .xlsx and .docx, and of .rtf
WINDOWS_OR_MAC_LINE_END = re.compile(r"\r\n?")
# The line ```toml or ``` around text that was copied from a page.
CODE_FENCE = re.compile(r"(?m)^```\w* *$")

# "text", 'text' or # a comment. The patterns below match these first, so as to change nothing inside them.
QUOTED_OR_COMMENT = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*"""
# Text in the curly quotes of a word processor: double ones (group 1) or single ones (group 2).
CURLY_QUOTED = r"[\u201c-\u201e]([^\u201c-\u201e\"\n]*+).|[\u2018\u2019]([^\u2018\u2019'\n]*+)."
NOT_ASCII = r"[^\0-~]"
TYPOGRAPHY = re.compile(rf"{QUOTED_OR_COMMENT}|{CURLY_QUOTED}|{NOT_ASCII}")
LOOKALIKES = {
    "\u00a0": " ",  # no-break space
    "\u2007": " ",  # figure space
    "\u2009": " ",  # thin space
    "\u202f": " ",  # narrow no-break space
    "\u3000": " ",  # ideographic space
    "\u200b": "",  # zero-width space
    "\ufeff": "",  # a byte order mark within the text
    "\u2212": "-",  # minus sign
}
# What may need respelling for TOML: a quoted Windows path, or True and False as Python and Excel write them.
QUOTED_OR_BOOLEAN = re.compile(rf"{QUOTED_OR_COMMENT}|\b(?:True|TRUE|False|FALSE)\b")
# An escape that is meant as one: \\, \" or \u00e9. The \n of "raw\new" is not.
DELIBERATE_ESCAPE = re.compile(r'\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}')
VALUE_WITH_COMMA = re.compile(r"=\s*-?\d+,\s*\d")  # max_lag = 80,5
VALUE_LIKE_A_DATE = re.compile(r"=\s*\d+[-/.]\d+[-/.]\d")  # start = 01.04.2005

# The columns of a dispersion curve.
PERIOD = Column(names=("period", "periods", "per", "t"), units={"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0})
PLAIN_NAMES = ("velocity", "vel", "speed")
VELOCITY_NAMES = {
    "phase": ("phasevelocity", "phasevel", "phasespeed", "phvel", "vphase", "vph", *PLAIN_NAMES, "c", "v"),
    "group": ("groupvelocity", "groupvel", "groupspeed", "grvel", "vgroup", "vgr", *PLAIN_NAMES, "u", "v"),
}
# To km/s, from km/s, km/sec, km s-1, and the same with m.
VELOCITY_UNITS = {"kms": 1.0, "kmsec": 1.0, "kms1": 1.0, "ms": 1e-3, "msec": 1e-3, "ms1": 1e-3}


def decode(content: bytes) -> str:
    """Text with plain line ends. A byte of an unknown code page becomes U+FFFD, for the reader to refuse or pass."""
    text = content.decode(_encoding(content), "replace")
    text = WINDOWS_OR_MAC_LINE_END.sub("\n", text)
    return CODE_FENCE.sub("", text)


def read_text(path: Path) -> str:
    """The text of a file of settings, with plain line ends, quotes and spaces.

    The message of an error does not name the file.
    """
    text = TYPOGRAPHY.sub(_without_typography, _read(path))
    for number, line in enumerate(text.split("\n"), 1):
        before_comment = line.partition("#")[0]
        if "\ufffd" in before_comment:
            raise UsageError(f"Line {number} has letters in an unknown encoding.\nSave the file as UTF-8.")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file. A backslash in a Windows path is a backslash, and True is true."""
    text = QUOTED_OR_BOOLEAN.sub(_in_toml_spelling, read_text(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError("It is not valid TOML: its brackets are nested too deeply.\nCorrect them.") from None
    except ValueError as error:
        line = _faulty_line(text, error)
        raise UsageError(f"It is not valid TOML: {error}, in {line.strip()[:80]!r}.\n{_advice(line, error)}") from None


def read_curve(path: Path, kind: Literal["phase", "group"]) -> list[tuple[float, float]]:
    """The rows of a dispersion curve: the period in seconds, and the phase or the group velocity in km/s.

    A header may give the columns in another order, and their units. Without one, they are the first of each row.
    The message of an error does not name the file.
    """
    velocity = f"{kind} velocity"
    columns = {"period": PERIOD, velocity: Column(names=VELOCITY_NAMES[kind], units=VELOCITY_UNITS)}
    table = TableFile(_read(path), columns, required=list(columns), header_optional=True)
    return [(table.number(row, "period"), table.number(row, velocity)) for row in table.rows]


def _encoding(content: bytes) -> str:
    # UTF-16 without a byte order mark shows in its first four letters: if they are ASCII, every second byte is zero.
    even_bytes = content[0:8:2]
    odd_bytes = content[1:8:2]
    if odd_bytes == bytes(4) and all(even_bytes):
        return "utf-16-le"
    if even_bytes == bytes(4) and all(odd_bytes):
        return "utf-16-be"
    for first_bytes, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(first_bytes):
            return encoding
    return "utf-8-sig"


def _read(path: Path) -> str:
    """The decoded content of a file, which must be plain text."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_TEXT + 1)
    except OSError as error:
        raise UsageError(f"It cannot be read: {error.strerror}.\nGive the path of a text file.") from None
    if len(content) > LARGEST_TEXT:
        mebibytes = LARGEST_TEXT // 2**20
        raise UsageError(f"It is larger than the {mebibytes} MiB allowed for a typed file.\nCheck the path.")
    text = decode(content)
    unpadded = text.rstrip("\0")
    if "\0\0" in unpadded or content.startswith(OFFICE_FILES):
        raise UsageError("It is not plain text.\nSave it as text, or as CSV from a spreadsheet.")
    if not text.strip():
        raise UsageError("It is empty.\nCheck the path, and that the file was saved.")
    return unpadded


def _without_typography(match: re.Match[str]) -> str:
    """What replaces a match of `TYPOGRAPHY`."""
    if match.lastindex:  # only text in curly quotes is in a group
        return f'"{match[match.lastindex]}"'
    return LOOKALIKES.get(match[0], match[0])


def _in_toml_spelling(match: re.Match[str]) -> str:
    """What replaces a match of `QUOTED_OR_BOOLEAN`."""
    text = match[0]
    if text.startswith('"') and "\\" in DELIBERATE_ESCAPE.sub("", text):
        return text.replace("\\", "\\\\")
    is_boolean = text.startswith(("T", "F"))
    return text.lower() if is_boolean else text


def _faulty_line(text: str, error: ValueError) -> str:
    """The line that tomllib's message names, or else the last one."""
    number = re.search(r"at line (\d+)", str(error))
    if number:
        return text.split("\n")[int(number[1]) - 1]
    return text.rstrip().split("\n")[-1]


def _advice(line: str, error: ValueError) -> str:
    """How to correct a line that is not TOML."""
    unquoted = re.sub(QUOTED_OR_COMMENT, "", line)
    if "twice" in str(error) or "overwrite" in str(error):
        return "Give each table and each key once."
    if "\\" in unquoted:
        return "Write paths in quotes, with forward slashes."
    if VALUE_WITH_COMMA.search(unquoted):
        return "Write a decimal point for a decimal comma, and a list in brackets."
    if VALUE_LIKE_A_DATE.search(unquoted):
        return "Write a date as year-month-day, such as 2005-04-01."
    if "=" not in unquoted and ":" in unquoted:
        return "Write key = value, with no colon."
    return "Correct that line. Text needs quotes."
