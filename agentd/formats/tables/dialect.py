"""How a table is written, as its first lines show: delimiter, title, width and decimal mark."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agentd.formats.tables.numerals import Mark, decimal_mark, is_number

DELIMITERS = "\t;,| "
"""In order of preference. A space stands for any run of spaces and tabs."""

_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# InfluxDB has three such rows above each of its tables.
ANNOTATION = r' *"?#(?i:group|datatype|default)"? *[,;\t]'

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 200_000
_FEWEST_SAMPLE_LINES = 8


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    mark: Mark = ""
    width: int = 0
    first_line: int = 1
    """Where the table starts, below any title."""
    comment: tuple[str, ...] = ()
    """The cells of a comment right above the table, if it is as wide. It may be the header."""
    has_row_names: bool = False
    """Whether the header lacks its first cell, as R's `write.table` leaves it out."""
    container: str = ""
    """What the rows were taken from, if not from text."""
    has_header: bool | None = None
    """Where the format settles that."""
    takes_filters: bool = False
    """Whether the user has keys for this table."""
    gaps: frozenset[str] = frozenset()
    codes: tuple[float, ...] = ()
    """The user's further words and numbers for a missing value."""

    @property
    def form(self) -> str:
        parted = f" parted by {_NAMES.get(self.delimiter, repr(self.delimiter))}"
        text = "text" + parted * (self.width > 1) + ", with decimal commas" * (self.mark == ",")
        return self.container or text


class _Line(NamedTuple):
    number: int
    cells: list[str]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line. For spaces, a run counts as one delimiter."""
    if delimiter == " ":
        if '"' not in line:
            return line.split()
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return list(map(str.strip, cells))


def is_comment(line: str) -> bool:
    """`#` and then a space. A name such as `#1` starts no comment."""
    return bool(re.match(rf"\s*#+(\s|$)|{ANNOTATION}", line))


def uncommented(line: str) -> str:
    return re.sub(r"^\s*#+ *", "", line)


def sniff(lines: Iterable[str], delimiters: str, heading: str | None) -> Dialect | None:
    """None if there is no table. A row that has the cell `heading` is the header."""
    sample, comments = _sample(lines)
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0][1])):
        delimiters, sample = declared[1], sample[1:]
    splits = {
        delimiter: [
            _Line(number, cells) for number, line in sample if any(cells := split(line, delimiter))
        ]
        for delimiter in delimiters
    }
    delimiter = max(splits, key=lambda one: _regularity(splits[one], one, heading))
    if not _regularity(splits[delimiter], delimiter, heading):
        delimiter = "," if "," in splits else delimiters[0]
    if not (rows := splits[delimiter]):
        return None

    rows = rows[_title_length(rows, delimiter, heading) :]
    filled = max(len(_trimmed(row.cells)) for row in rows)
    width, usual = len(rows[0].cells), _usual_width(rows)
    if delimiter == " " and dict(sample)[rows[0].number].count(" ") == usual - 1 >= width:
        width = usual  # The first row has empty cells.
    if has_row_names := width + 1 == filled and _has_row_names(rows, dict(sample)):
        width = filled
    marked = (row.cells for row in rows if re.search("[.,]", "".join(row.cells)))
    mark = decimal_mark(itertools.chain.from_iterable(marked))
    # Decimal commas are the reason why spreadsheets write semicolons.
    mark = mark or ("," if delimiter == ";" else "")
    width, above = min(width, filled), comments.get(rows[0].number - 1, "")
    # numpy writes a header as it is given, whatever parts the numbers.
    headers = (_trimmed(split(uncommented(above), one)) for one in delimiter + ",")
    comment = next((tuple(cells) for cells in headers if len(cells) == width), ())
    return Dialect(delimiter, mark, width, rows[0].number, comment, has_row_names)


def _has_row_names(rows: Sequence[_Line], lines: dict[int, str]) -> bool:
    """Not just a header that lacks a name, or rows with a decimal comma too many."""
    names = [row.cells[0] for row in rows[1:]]
    is_quoted = all(lines[row.number].lstrip().startswith('"') for row in rows)
    is_counted = len(names) > 2 and names == [str(n + 1) for n in range(len(names))]
    is_regular = all(len(row.cells) == len(rows[0].cells) + 1 for row in rows[1:])
    is_header = not any(map(is_number, rows[0].cells))
    return is_regular and (is_quoted or (is_counted and is_header))


def _sample(lines: Iterable[str]) -> tuple[list[tuple[int, str]], dict[int, str]]:
    """The first lines of data, and the comments among them."""
    sample, comments, size = [], {}, 0
    for number, line in enumerate(lines, start=1):
        if is_comment(line):
            comments[number] = "" if re.match(ANNOTATION, line) else line
        elif line.strip():
            sample.append((number, line))
            size += len(line)
        enough = size > _SAMPLE_CHARACTERS and len(sample) >= _FEWEST_SAMPLE_LINES
        if enough or len(sample) == _SAMPLE_LINES:
            break
    return sample, comments


def _usual_width(rows: Sequence[_Line]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _regularity(rows: Sequence[_Line], delimiter: str, heading: str | None) -> float:
    """How well a delimiter explains the lines. Zero if it leaves them as one column."""
    width = _usual_width(rows)
    if width < 2:
        return 0
    regular = [row for row in rows if len(row.cells) == width]
    if delimiter == " ":
        # One word above phrases heads a single column, and "a, b" is parted by its comma.
        parted = any(cell.endswith((",", ";", "|")) for row in regular for cell in row.cells)
        if parted or (len(rows[0].cells) == 1 and _find(rows, heading) in (0, None)):
            return 0
    return len(regular) / len(rows) + (_find(regular, heading) is not None)


def _find(rows: Sequence[_Line], heading: str | None) -> int | None:
    if heading is None:
        return None
    wanted = heading.casefold()
    return next((n for n, row in enumerate(rows) if wanted in map(str.casefold, row.cells)), None)


def _title_length(rows: Sequence[_Line], delimiter: str, heading: str | None) -> int:
    # A single column may have a delimiter after each cell, and is not all titles for that.
    width = _usual_width(rows) if any(any(row.cells[1:]) for row in rows) else 1
    length = 0
    for row, below in itertools.pairwise(rows):
        if not _is_title(row, width, delimiter, apart=below.number > row.number + 1):
            break
        length += 1
    named = length + (_find(rows[length:], heading) or 0)
    # With numbers beside it, the heading is more likely a value that happens to be the same word.
    is_header = len(rows[named].cells) == width and not any(map(is_number, rows[named].cells))
    return named if is_header else length


def _is_title(row: _Line, width: int, delimiter: str, apart: bool) -> bool:
    words = _trimmed(row.cells)
    if width == 1 or all(map(is_number, words)):
        return False
    if len(words) == 1:
        return True
    if len(row.cells) == width or len(words) == width:
        return False
    # A row that is only a little off is more likely a faulty header, and must be reported.
    return apart or len(words) <= width / 2 or (delimiter == " " and len(words) > width)


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)]
