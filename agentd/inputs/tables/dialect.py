"""How a table is written, as its first lines show: delimiter, title, width and decimal mark."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError
from agentd.inputs.options import Options
from agentd.inputs.tables.numerals import Marks, is_number, marks_of, parse_number

SAMPLE_LINES = 200
# InfluxDB has three such rows above each of its tables.
ANNOTATION = r' *"?#(?i:group|datatype|default)"? *[,;\t]'
# Home Assistant's history has further cells only in the rows of thermostats and the like.
HOME_ASSISTANT = ["entity_id", "state", "last_changed"]

_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# The first lines of TOA5 and of K7 describe the file.
_DESCRIPTION = re.compile(r'"?TOA5"?[,;\t]|\{.*"(node_count|channels)" *:.*\}\s*$')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*\Z')
_NO_TABLE = re.compile(
    r'\s*(?:(?P<JSON>\{\s*"|\[\s*[\[{])|(?P<XML><\?xml)|(?P<HTML><(?i:!doctype|html|table))'
    r"|(?P<TSPLIB>(?:[A-Z_]+ *:.*\n)+[A-Z_]+_SECTION))"
)


@dataclass(frozen=True)
class Dialect:
    options: Options
    delimiter: str = ","
    marks: Marks = Marks()  # noqa: RUF009 (it is immutable)
    width: int = 0
    first_line: int = 1
    """The table starts at this line, below any title."""
    comment: tuple[str, ...] = ()
    """A comment right above the table may be its header. If it is as wide, these are its cells."""
    has_row_names: bool = False
    """This is True if the header lacks its first cell, as R's `write.table` leaves it out."""
    fewest_cells: int = 0
    """If a format lets rows end early, they need only so many cells."""
    container: str = ""
    """This names what the rows were taken from, if that was not text."""
    has_header: bool | None = None
    """This is None unless the format settles it."""

    @cached_property
    def codes(self) -> tuple[float, ...]:
        """List the numbers among the user's `missing`, which may be spelled as in the file."""
        codes = []
        for word in filter(is_number, self.options.gaps):
            with contextlib.suppress(ValueError):
                codes.append(parse_number(word, Marks(".", ",")))
        return tuple(codes)

    @property
    def form(self) -> str:
        text = f"text parted by {_NAMES.get(self.delimiter, repr(self.delimiter))}"
        text += ", with decimal commas" if self.marks.decimal == "," else ""
        return self.container or (text if self.width > 1 else "text")


class _Line(NamedTuple):
    number: int
    cells: list[str]


def split(line: str, delimiter: str) -> list[str]:
    """Split one line into cells. A run of spaces counts as one delimiter."""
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
    """A comment starts with `#` and then a space. A name such as `#1` starts none."""
    return bool(re.match(rf"\s*#+(\s|$)|{ANNOTATION}", line))


def is_named(cells: Sequence[str], names: Collection[str]) -> bool:
    first = [cell.lstrip("# ") for cell in cells[:1]]
    return not {*names}.isdisjoint(map(str.casefold, [*first, *cells]))


def is_described(text: str) -> bool:
    """Say whether the first line is no row, by the signature of a format that is read."""
    return bool(_DESCRIPTION.match(text[:100_000].partition("\n")[0]))


def refuse_other_formats(head: Sequence[str], path: Path, options: Options) -> None:
    if head and not (options.skip or is_described(head[0])) and (found := _NO_TABLE.match(head[0])):
        raise InputError(path, f"this is {found.lastgroup}, not a table", "Export its data as CSV")


def sniff(
    lines: Iterable[str], delimiters: str, names: Collection[str], options: Options
) -> Dialect:
    """A row that has one of the `names` is the header. With no table, the width is 0."""
    sample, comments = _sample(lines, options.skip or 0)
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0][1])):
        delimiters, sample = declared[1], sample[1:]
    splits = {
        delimiter: [
            _Line(number, cells) for number, line in sample if any(cells := split(line, delimiter))
        ]
        for delimiter in options.separator or delimiters
    }
    delimiter = max(splits, key=lambda candidate: _regularity(splits[candidate], candidate, names))
    if not _regularity(splits[delimiter], delimiter, names):
        delimiter = "," if "," in splits else next(iter(splits))
    if not (rows := splits[delimiter]):
        return Dialect(options)

    rows = rows[_title_length(rows, delimiter, names) :] if options.skip is None else rows
    filled = max(len(_trimmed(row.cells)) for row in rows)
    width, usual = len(rows[0].cells), _usual_width(rows)
    if delimiter == " " and dict(sample)[rows[0].number].count(" ") == usual - 1 >= width:
        width = usual  # The first row has empty cells.
    if has_row_names := width + 1 == filled and _has_row_names(rows, dict(sample)):
        width = filled
    marked = (row.cells for row in rows if re.search("[.,]", "".join(row.cells)))
    marks = marks_of(itertools.chain.from_iterable(marked), delimiter, options.decimal)
    width, above = min(width, filled), comments.get(rows[0].number - 1, "")
    # numpy writes a header as it is given, whatever parts the numbers.
    headers = (_trimmed(split(above.lstrip("# \t"), parting)) for parting in delimiter + ",")
    comment = next((tuple(cells) for cells in headers if len(cells) == width), ())
    fewest = len(HOME_ASSISTANT) if rows[0].cells[:3] == HOME_ASSISTANT else 0
    return Dialect(options, delimiter, marks, width, rows[0].number, comment, has_row_names, fewest)


def _has_row_names(rows: Sequence[_Line], lines: dict[int, str]) -> bool:
    """Tell row names from a header that lacks a name, or rows with a decimal comma too many."""
    names = [row.cells[0] for row in rows[1:]]
    is_quoted = all(lines[row.number].lstrip().startswith('"') for row in rows)
    is_counted = len(names) > 2 and names == [str(n + 1) for n in range(len(names))]
    is_regular = all(len(row.cells) == len(rows[0].cells) + 1 for row in rows[1:])
    is_header = not any(map(is_number, rows[0].cells))
    return is_regular and (is_quoted or (is_counted and is_header))


def _sample(lines: Iterable[str], skip: int) -> tuple[list[tuple[int, str]], dict[int, str]]:
    """Give the first rows of data as text, and the comments among them."""
    sample, comments = [], {}
    numbered = itertools.islice(enumerate(lines, start=1), skip, None)
    for number, line in numbered:
        if is_comment(line):
            comments[number] = "" if re.match(ANNOTATION, line) else line
        elif line.strip() and not (number == 1 and is_described(line)):
            sample.append((number, line + _rest_of_row(line, numbered)))
        if len(sample) == SAMPLE_LINES:
            break
    return sample, comments


def _rest_of_row(line: str, below: Iterator[tuple[int, str]]) -> str:
    """A quoted cell may hold line breaks, as the headings of spreadsheets often do."""
    rest, quotes = [], line.count('"')
    for _, further in below if quotes % 2 and _OPEN_QUOTE.search(line) else ():
        rest.append(further)
        if (quotes := quotes + further.count('"')) % 2 == 0:
            break
    return "".join(rest)


def _usual_width(rows: Sequence[_Line]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _regularity(rows: Sequence[_Line], delimiter: str, names: Collection[str]) -> float:
    """Score how well a delimiter explains the lines. It scores 0 if it leaves one column."""
    width = _usual_width(rows)
    if width < 2:
        return 0
    regular = [row for row in rows if len(row.cells) == width]
    if delimiter == " ":
        # One word above phrases heads a single column, and "a, b" is parted by its comma.
        parted = any(cell.endswith((",", ";", "|")) for row in regular[-2:] for cell in row.cells)
        first_named = (n for n, row in enumerate(rows) if is_named(row.cells, names))
        if parted or (len(rows[0].cells) == 1 and next(first_named, 0) == 0):
            return 0
    # A name counts only if it is no mere word of a cell, as in "Date Time,a,b".
    named = next((row for row in regular if is_named(row.cells, names)), None)
    is_headed = named and not (delimiter == " " and re.search("[,;|]", "".join(named.cells)))
    return len(regular) / len(rows) + bool(is_headed)


def _title_length(rows: Sequence[_Line], delimiter: str, names: Collection[str]) -> int:
    # A single column may have a delimiter after each cell, and is not all titles for that.
    width = _usual_width(rows) if any(any(row.cells[1:]) for row in rows) else 1
    length = 0
    for row, below in itertools.pairwise(rows):
        last = row.number + "".join(row.cells).count("\n")
        if not _is_title(row, width, delimiter, apart=below.number > last + 1):
            break
        length += 1
    # With numbers or gaps beside it, a name is more likely a value, or a label in the title.
    for number, (_, cells) in enumerate(rows[length:], length):
        is_full = len(_trimmed(cells)) >= width - 1 and all(_trimmed(cells)[1:])
        numbers = sum(cell[:1].isdigit() or is_number(cell) for cell in cells)
        if is_full and is_named(cells, names) and not any(map(is_number, cells)):
            return number
        if is_full and (numbers > 1 or cells[0][:1].isdigit() or is_named(cells, names)):
            break  # The data have begun, and a header further down is a repeated one.
    return length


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
    """Drop the empty cells at the end."""
    return cells[: next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)]
