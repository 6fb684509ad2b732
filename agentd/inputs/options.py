"""What a user's keys say of a file, and the refusal that asks for more of them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from agentd.errors import InputError

Cell = str | bool | int | float
Column = str | int
"""A column is given by its name, or by its number from 1."""
Cases = Mapping[str, Mapping[str, object]]
"""This maps each thing that may be true of a file to the keys that would say so."""


@dataclass(frozen=True)
class Options:
    """Each field is the key of that name, and None if that is not set."""

    roles: Mapping[str, Column] = field(default_factory=dict)
    """This maps each role to the column that a key such as `time_column` names."""
    columns: Sequence[Column] | None = None
    where: Mapping[str, Sequence[Cell]] | None = None
    missing: Sequence[Cell] | None = None
    sheet: str | None = None
    encoding: str | None = None
    skip: int | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    names: str | None = None
    time_format: str | None = None
    has_keys: bool = True
    """This is False for a file that no key applies to, such as a topology."""

    @cached_property
    def gaps(self) -> frozenset[str]:
        return frozenset(str(cell).casefold() for cell in self.missing or ())

    @property
    def keeps_codes(self) -> bool:
        """`missing = []` says that every number is what it seems."""
        return self.missing is not None and not self.missing

    def also_missing(self, *cells: Cell) -> dict[str, object]:
        whole = (int(n) if isinstance(n, float) and n % 1 == 0 and n < 1e15 else n for n in cells)
        return {"missing": [*(self.missing or ()), *whole]}

    def refuse(self, keys: Sequence[str], place: object, form: str) -> None:
        """Refuse any of these keys that is set, since it would do nothing for this form of file."""
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(place, f"{key} does not apply to {form}", f"Remove {key}")


NO_KEYS = Options(has_keys=False)
ADD_KEYS = "Say which under [workload]"


def needs_keys(place: object, problem: str, cases: Cases) -> InputError:
    return InputError(place, problem, ADD_KEYS if cases else "Add one", to_paste(cases))


def to_paste(cases: Cases) -> list[str]:
    return [
        line
        for case, keys in cases.items()
        for line in (f"{case}:", *(f"    {key} = {_toml(value)}" for key, value in keys.items()))
    ]


def _toml(value: object) -> str:
    """Write a value on one line, where TOML differs from JSON only in its tables."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(value[key])}' for key in value)} }}"
    return json.dumps(value, ensure_ascii=False)
