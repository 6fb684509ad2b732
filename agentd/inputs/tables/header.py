"""The roles of columns. A key or a known name gives a role, and the cells can only refute it."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

from agentd.errors import InputError, count, listing, suggestion
from agentd.inputs.notes import leave_note, record_layout
from agentd.inputs.options import Column, needs_keys, to_paste
from agentd.inputs.tables.first_row import is_word
from agentd.inputs.tables.numerals import is_number
from agentd.inputs.tables.rows import Row
from agentd.inputs.tables.times import is_date

RoleChoices = dict[str, Mapping[str, int | Sequence[int]]]
"""This maps each thing that may be true of a table to columns by role, or a list for `columns`."""

# pandas and R have these names for the column in which they number the rows.
_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_0__")
_COUNTER = (
    r"(.*[ _.-])?(id|no|nr|num|number|idx|index|row|seq|sequence|counter|entry|record|rec|sample"
    r"|epoch|step|#|uptime|runtime|unix)\.?"
)
_REMARK = r"(.*[ _.-])?(note|comment|remark|description|status|flag)s?"


class Header:
    def __init__(self, row: Row, is_written: bool) -> None:
        """A table with no header gets one of empty cells."""
        self.is_written, self.place, self._row = is_written, row.place, row
        self.cells = row.cells[:] if is_written else [""] * len(row.cells)
        self.cells[0] = re.sub(r"^#+ *(?=[^\W\d])", "", self.cells[0])
        self.sample: Sequence[Row] = ()
        """These are the first rows of data."""
        self.roles: dict[str, Sequence[int]] = {}
        self.watched: dict[int, tuple[str, RoleChoices]] = {}
        """The sample says to pass these columns over. Each has its value, if it has only one."""
        self._options = row.dialect.options

    def find(self, role: str, *names: str, among: Iterable[int] | None = None) -> int | None:
        """Give the role to the column that its key names, or else to the first with such a name."""
        if role in self._options.roles:
            return self.give(role, self.locate(self._options.roles[role], f"{role}_column"))
        columns = {*(range(len(self.cells)) if among is None else among)} - self._taken()
        found = (n for n in map(self.called, names) if n in columns)
        return None if (column := next(found, None)) is None else self.give(role, column)

    def need(self, role: str, *names: str, among: Sequence[int], noun: str = "") -> int:
        """Find a role's column. Without a key or a name, take the only one offered, or else ask."""
        if (column := self.find(role, *names, among=among)) is not None:
            return column
        if len(among) != 1:
            raise self.which(role, among, noun)
        return self.give(role, among[0])

    def require(self, name: str) -> int:
        """Find the column of a role that has one name and no key."""
        return self.give(name, self.locate(name, None))

    def give(self, role: str, *columns: int) -> int:
        self.roles.pop(role, None)
        if self._taken() & {*columns}:
            raise InputError(self.place, "one column has two roles", "Name another for one of them")
        self.roles[role] = columns
        return columns[0] if columns else -1

    def refuse_doubt(self, role: str, doubtful: Sequence[int]) -> None:
        """Ask about columns that might have a role, unless `columns` has left them out."""
        if doubtful and not self.chosen and role not in self.roles:
            choices = self.each(role, doubtful) | {"If not": {"columns": sorted(self._taken())}}
            raise self.ask(f"{self.titles(doubtful)} could be the {role}", choices)

    def which(self, role: str, among: Sequence[int], noun: str = "") -> InputError:
        problem = f"it is not clear which column has the {noun or role}"
        return self.ask(problem, self.each(role, among))

    def each(self, role: str, columns: Sequence[int]) -> RoleChoices:
        return {f"If {self.titles([n])} is the {role}": {role: n} for n in columns[:8]}

    def ask(self, problem: str, choices: RoleChoices) -> InputError:
        uses = Counter(self.cells)
        keys = [name if name and uses[name] == 1 else n for n, name in enumerate(self.cells, 1)]
        cases: dict[str, dict[str, object]] = {}
        for case, roles in choices.items():
            single = {role: n for role, n in roles.items() if isinstance(n, int)}
            cases[case] = {f"{role}_column": keys[n] for role, n in single.items()}
            for key, columns in roles.items():
                if not isinstance(columns, int):
                    cases[case][key] = [keys[n] for n in columns]
        return needs_keys(self.place, problem, cases)

    def called(self, name: str) -> int | None:
        alike = self._by_name.get(name.casefold(), [])
        found = [n for n in alike if self.cells[n] == name] or alike
        if len(found) > 1:
            problem = f"more than one column is called {name!r}"
            raise InputError(self.place, problem, "Rename all but one")
        return found[0] if found else None

    def like(self, pattern: str, columns: Iterable[int]) -> list[int]:
        return [n for n in columns if re.fullmatch(pattern, self.cells[n], re.IGNORECASE)]

    def locate(self, column: Column, key: str | None) -> int:
        """Text is a name if the header has it, and may otherwise be a number from 1."""
        if isinstance(column, str) and (found := self.called(column)) is not None:
            return found
        if not re.fullmatch(r"[0-9]{1,9}", str(column)):
            remedy = suggestion(column, filter(None, self.cells))
            other = f"Set {key} to one that it has" if key else "Start with a header that has it"
            problem = f"no column is called {column!r}"
            raise InputError(self.place, problem, remedy if remedy.endswith("?") else other)
        if not 1 <= (number := int(column)) <= len(self.cells):
            remedy = f"Set {key} to 1 to {len(self.cells)}"
            raise InputError(self.place, f"there is no column {column}", remedy)
        if self.called(str(number)) not in (None, number - 1):
            meant = f"in {key}, {number} means the column called {self.titles([number - 1])}"
            leave_note(self._row.path, f'{meant}; for the one called {number}, write "{number}"')
        return number - 1

    @cached_property
    def chosen(self) -> list[int]:
        """List the columns that `columns` names, in the table's order."""
        return sorted({self.locate(column, "columns") for column in self._options.columns or ()})

    @cached_property
    def tested(self) -> list[int]:
        return [self.locate(column, "where") for column in self._options.where or ()]

    def unused(self) -> list[int]:
        """List the columns with no role, but for row numbers and those that `where` tests."""
        index = [*itertools.takewhile(_INDEX.fullmatch, self.cells[:2] if self.is_written else ())]
        return sorted({*range(len(index), len(self.cells))} - self._taken() - {*self.tested})

    def free(self) -> list[int]:
        """List those that may still get a role: the chosen ones, if `columns` is set."""
        return sorted({*self.chosen} - self._taken()) if self.chosen else self.unused()

    def is_text(self, column: int) -> bool:
        """Say whether the sample has words or dates there, and no number."""
        texts = (is_word(row, column) or is_date(row.cells[column]) for row in self.sample)
        return self._has_no_number(column) and any(texts)

    def goes_one_way(self, column: int, may_repeat: bool = False) -> bool:
        """Say whether the sample rises or falls there. A logger that restarts may step back."""
        numbers = [row.number(column) for row in self.sample]
        steps = [b - a for a, b in itertools.pairwise(numbers) if a != b or not may_repeat]
        rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        return max(rises, falls) >= 0.9 * len(steps)

    def measured(self, noun: str, beside: str, if_long: Callable[[int], RoleChoices]) -> list[int]:
        """Find a wide table's columns of numbers. Those whose names match `beside` are none."""
        free, sample = self.free(), self.sample
        remarks = filter(self._has_no_number, self.like(_REMARK, free))
        named = set() if self.chosen else {*self.like(beside, free), *remarks}
        texts = {n for n in free if n not in named and self.is_text(n)}
        counters = set() if self.chosen else {*self.like(_COUNTER, free)} - named - texts
        if not (kept := sorted({*free} - named - texts - counters)):
            remedy = f"Give each {noun} a column of numbers, or set separator or columns"
            raise InputError(self.place, f"no {noun} is named", remedy)
        for column in sorted(texts | counters):
            # Either could tell whose numbers each row has.
            only, *others = {row.cells[column] for row in sample} or [""]
            is_worded = all(is_word(row, column) for row in sample)
            has_names = is_worded and (len(others) + 1 < len(sample) or not kept[1:])
            choices = if_long(column) | {"To pass it over": {"columns": kept}}
            if others and (has_names if column in texts else not self.goes_one_way(column)):
                raise self.ask(f"{self.titles([column])} is no {noun}", choices)
            if not self.chosen and (column in texts or not others):
                self.watched[column] = "" if others or is_date(only) else only, choices
        if not self.chosen and (passed := self.titles(sorted({*free} - {*kept}))):
            leave_note(self._row.path, f"columns that are no {noun}s are passed over: {passed}")
        self.give(f"{noun}s", *(columns := free if self.chosen else kept))
        return columns

    def fits(self, column: int, cell: str) -> bool:
        """Say whether a later cell of a watched column is like those in the sample."""
        return cell in (only, "") if (only := self.watched[column][0]) else not is_number(cell)

    def misfit(self, row: Row, column: int) -> InputError:
        problem = f"{self.titles([column])} has other values from line {row.line} on"
        error = self.ask(problem, self.watched[column][1])
        words = sorted({early.cells[column] for early in self.sample if is_word(early, column)})
        if words and is_number(row.cells[column]):
            error.details += to_paste({"If words mark gaps": self._options.also_missing(*words)})
        return error

    def names_of(self, columns: Sequence[int]) -> list[str]:
        """Without a header, the columns that have no other role count from 0."""
        numbers = {column: n for n, column in enumerate(sorted({*columns, *self.unused()}))}
        return [self.cells[n] if self.is_written else str(numbers[n]) for n in columns]

    def titles(self, columns: Iterable[int], most: int = 8) -> str:
        return listing((self.cells[n] or f"column {n + 1}" for n in columns), most)

    def settle(self, form: str = "") -> None:
        """End the search for roles, and record them for `agentd check`."""
        if idle := [n for n in self.free() if self.chosen and n not in self.tested]:
            remedy = "Name it in a key that ends in _column, or remove it from columns"
            raise InputError(self.place, f"there is no use for {self.titles(idle)}", remedy)
        used, above = self._taken(), self._row.line - 1
        words = self._row.dialect.form, form, "" if self.is_written else "no header"
        passed = [self.titles((n for n in range(len(self.cells)) if n not in used), most=12)]
        passed += [f"{count(above, 'line')} above the table" if above else ""]
        lines = [f"{role}: {self.titles(given)}" for role, given in self.roles.items() if given]
        lines += [f"passed over: {'; '.join(filter(None, passed))}" if any(passed) else ""]
        record_layout(self._row.path, ", ".join(filter(None, words)), *lines)

    def _has_no_number(self, column: int) -> bool:
        return not any(is_number(row.cells[column]) for row in self.sample)

    def _taken(self) -> set[int]:
        return {*itertools.chain(*self.roles.values())}

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.cells):
            columns.setdefault(name.casefold(), []).append(column)
        return columns
