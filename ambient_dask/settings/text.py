"""Files that people type, read in whatever way their editor or spreadsheet saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, Literal

from ambient_dask.errors import UsageError
from ambient_dask.settings.table_file import Column, Sheet

LARGEST_TEXT = 2**24  # bytes
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
AS_TYPED = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*"""  # quoted text and comments
CURLY = r"[\u201c-\u201e]([^\u201c-\u201e\"\n]*+).|[\u2018\u2019]([^\u2018\u2019'\n]*+)."
TYPOGRAPHY = re.compile(rf"{AS_TYPED}|{CURLY}|[^\0-~]")
LOOKALIKES = dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ") | {"\u200b": "", "\ufeff": "", "\u2212": "-"}
TOML_HABITS = re.compile(rf"{AS_TYPED}|\b(?:True|TRUE|False|FALSE)\b")
PERIOD = Column(("period", "periods", "per", "t"), dict.fromkeys(("s", "sec", "second", "seconds"), 1.0))
PLAIN_NAMES = ("velocity", "vel", "speed")
VELOCITY_NAMES = {
    "phase": ("phasevelocity", "phasevel", "phasespeed", "phvel", "vphase", "vph", *PLAIN_NAMES, "c", "v"),
    "group": ("groupvelocity", "groupvel", "groupspeed", "grvel", "vgroup", "vgr", *PLAIN_NAMES, "u", "v"),
}
VELOCITY_UNITS = {"kms": 1.0, "kmsec": 1.0, "kms1": 1.0, "ms": 1e-3, "msec": 1e-3, "ms1": 1e-3}


def decode(content: bytes) -> str:
    """Text with plain line ends. A byte of an unknown code page becomes U+FFFD, for the reader to refuse or pass."""
    encoding = next((name for mark, name in MARKS.items() if content.startswith(mark)), "utf-8-sig")
    for zeros, letters, name in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):  # without a mark
        if content[zeros:8:2] == bytes(4) and all(content[letters:8:2]):
            encoding = name
    text = re.sub(r"\r\n?", "\n", content.decode(encoding, "replace"))
    return re.sub(r"(?m)^```\w* *$", "", text)  # the fence round text that was copied from a page


def read_text(path: Path) -> str:
    """The text of a file of settings, with plain line ends, quotes and spaces.

    The message of an error does not name the file.
    """
    text = TYPOGRAPHY.sub(_plain, _read(path))
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise UsageError(f"Line {number} has letters in an unknown encoding.\nSave the file as UTF-8.")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file. A backslash in a Windows path is a backslash, and True is true."""
    text = TOML_HABITS.sub(_as_meant, read_text(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError("It is not valid TOML: its brackets are nested too deeply.\nCorrect them.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        raise UsageError(f"It is not valid TOML: {error}, in {line.strip()[:80]!r}.\n{_cure(line, error)}") from None


def read_curve(path: Path, kind: Literal["phase", "group"]) -> list[tuple[float, float]]:
    """The rows of a dispersion curve: the period in seconds, and the phase or the group velocity in km/s.

    A header may give the columns in another order, and their units. Without one, they are the first of each row.
    The message of an error does not name the file.
    """
    velocity = f"{kind} velocity"
    columns = {"period": PERIOD, velocity: Column(VELOCITY_NAMES[kind], VELOCITY_UNITS)}
    sheet = Sheet(_read(path), columns, required=list(columns), header_optional=True)
    return [(sheet.number(row, "period"), sheet.number(row, velocity)) for row in sheet.rows]


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_TEXT + 1)
    except OSError as error:
        raise UsageError(f"It cannot be read: {error.strerror}.\nGive the path of a text file.") from None
    if len(content) > LARGEST_TEXT:
        raise UsageError(f"It is larger than the {LARGEST_TEXT >> 20} MiB allowed for a typed file.\nCheck the path.")
    text = decode(content)
    if "\0\0" in text.rstrip("\0") or content.startswith((b"PK\3\4", b"{\\rtf")):
        raise UsageError("It is not plain text.\nSave it as text, or as CSV from a spreadsheet.")
    if not text.strip():
        raise UsageError("It is empty.\nCheck the path, and that the file was saved.")
    return text.rstrip("\0")


def _plain(match: re.Match[str]) -> str:
    if match.lastindex:
        return f'"{match[match.lastindex]}"'
    return LOOKALIKES.get(match[0], match[0])


def _as_meant(match: re.Match[str]) -> str:
    text = match[0]
    if text[0] == '"' and "\\" in re.sub(r'\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}', "", text):
        return text.replace("\\", "\\\\")
    return text.lower() if text[0] in "TF" else text


def _cure(line: str, error: ValueError) -> str:
    bare = re.sub(AS_TYPED, "", line)
    if "twice" in str(error) or "overwrite" in str(error):
        return "Give each table and each key once."
    if "\\" in bare:
        return "Write paths in quotes, with forward slashes."
    if re.search(r"=\s*-?\d+,\s*\d", bare):
        return "Write a decimal point for a decimal comma, and a list in brackets."
    if re.search(r"=\s*\d+[-/.]\d+[-/.]\d", bare):
        return "Write a date as year-month-day, such as 2005-04-01."
    if "=" not in bare and ":" in bare:
        return "Write key = value, with no colon."
    return "Correct that line. Text needs quotes."
