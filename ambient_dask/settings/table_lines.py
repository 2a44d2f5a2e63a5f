"""The lines of a table file, and the cells in them, whatever separates those."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ambient_dask.errors import UsageError

SEARCHED = 200  # lines: the header is sought in this many at the top, and the separator in as many at the end
LONGEST_LINE = 10_000  # characters
WHITE_SPACE = " "  # as a separator, it stands for any run of spaces and tabs
MINUS_SIGN, EN_DASH = "\u2212", "\u2013"

# A cell whose quote is still open at the end of the line: A,"Barn by the
OPEN_QUOTE = re.compile(r'[,;\t] *"[^"]*$|^"[^"]*$')
# The line with which Excel declares the separator: sep=;
SEPARATOR_DECLARATION = re.compile(r'"?sep=."?')
# A line that starts with % or #, unless that is a spreadsheet's error value: #DIV/0!, #NAME? or #N/A
COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))")
QUOTED_CELL = re.compile(r'"[^"]*"')
# A comma that cannot be a decimal one: it lacks a digit on one side, or it is in 1,2,3 or 1,2.5 or 1.5,2
SEPARATING_COMMA = re.compile(r"(?<!\d),|,(?!\d)|,\d+[,.]|\.\d*,")
# The first word of a column's name that has two: "phase velocity", "Group speed"
KIND_OF_VELOCITY = re.compile(r"(?i)\b(phase|group) (?=vel|speed)")
# A word, with the unit that may follow it in brackets: "Period (s)", "vel[km/s]"
NAME_AND_UNIT = re.compile(r"[^\s(\[]+(?:\s*+[(\[][^)\]]*+[)\]])?")


class Line(NamedTuple):
    """A line of a file, with the number that an editor shows for it."""

    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        """Whether it starts with % or #."""
        return bool(COMMENT.match(self.text))

    @property
    def uncommented(self) -> str:
        """Without the signs of a comment, behind which a header may stand."""
        return self.text.lstrip("#% ")


def filled_lines(text: str) -> list[Line]:
    """The lines that are not blank. A line break within quotes belongs to its cell."""
    # NFKC turns no-break spaces, superscripts and full-width digits into plain ones.
    text = unicodedata.normalize("NFKC", text)
    text = text.replace(MINUS_SIGN, "-").replace(EN_DASH, "-").replace("\0", "")
    lines: list[Line] = []
    for number, line in enumerate(text.split("\n"), 1):
        if lines and _ends_within_quotes(lines[-1].text):
            start = lines.pop()
            lines.append(Line(start.number, f"{start.text} {line}"))
        elif line.strip() and not SEPARATOR_DECLARATION.fullmatch(line):
            lines.append(Line(number, line))
        if lines and len(lines[-1].text) > LONGEST_LINE:
            raise UsageError(f"Line {lines[-1].number} is too long, or its quote is not closed.\nGive one row a line.")
    return lines


def find_separator(lines: Sequence[Line]) -> str:
    """What most of the lines that hold digits are split by."""
    last_lines = [line.text for line in lines if not line.is_comment][-SEARCHED:]
    with_digits = [line.strip(" ") for line in last_lines if re.search(r"\d", line)]
    votes = Counter(_separator_of(line) for line in with_digits or last_lines)
    if votes["\t"] and votes[WHITE_SPACE] > 1:  # columns that were lined up by hand, with both tabs and spaces
        return WHITE_SPACE
    # In a tie, the separator that turns up later wins: titles stand above the rows.
    return max(reversed(votes), key=lambda separator: votes[separator], default=WHITE_SPACE)


def split_row(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes or padding."""
    if separator == WHITE_SPACE:
        before_comment = line.partition(" #")[0]
        line = " ".join(before_comment.split())
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def split_header(line: str, separator: str) -> list[str]:
    """The cells of a header, in which "Phase velocity (km/s)" is one cell even if spaces are the separator."""
    if separator != WHITE_SPACE:
        return split_row(line, separator)
    joined = KIND_OF_VELOCITY.sub(r"\1_", line)
    return NAME_AND_UNIT.findall(joined)


def _ends_within_quotes(line: str) -> bool:
    return bool(OPEN_QUOTE.search(line)) and line.count('"') % 2 == 1


def _separator_of(line: str) -> str:
    """What one line seems to be split by."""
    unquoted = QUOTED_CELL.sub("x", line)
    for separator in ";|\t":
        if separator in unquoted:
            return separator
    has_decimal_commas = " " in unquoted and not SEPARATING_COMMA.search(unquoted)  # as in: 7,5 3,25
    return "," if "," in unquoted and not has_decimal_commas else WHITE_SPACE
