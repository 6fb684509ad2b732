"""Typed tables of settings. msgspec checks them; this module words the complaints."""

import copy
import math
import os
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, dataclass_transform, get_args

import msgspec
from msgspec import Meta, inspect

from agentd.errors import InputError, suggestion

Count = Annotated[int, Meta(ge=0)]
Size = Annotated[int, Meta(ge=1)]
Samples = Annotated[int, Meta(ge=1, le=100_000)]
NonNegative = Annotated[float, Meta(ge=0, le=1e9)]
Positive = Annotated[float, Meta(gt=0, le=1e9)]
Probability = Annotated[float, Meta(ge=0, le=1)]
Name = str | int
"""A file may name an agent by a number, so that generated names such as 0 need no quotes."""
_TIMES: dict[type, str] = {
    inspect.DateType: "a date such as 2024-05-17",
    inspect.DateTimeType: "a date and time such as 2024-05-17T08:30:00",
    inspect.TimeType: "a time such as 08:30:00",
}


class _AnyOrder(msgspec.StructMeta):
    """A table's keys have no order, so a required one may follow one that has a default."""

    def __new__(cls, name: str, bases: Any, namespace: dict[str, Any], **options: Any) -> Any:
        if "__init__" in namespace:
            raise TypeError("agentd writes __init__ from the keys. Call yours __post_init__(self)")
        return super().__new__(cls, name, bases, namespace, **{"kw_only": True, **options})


WITH_ATTRIBUTES: dict[str, Any] = {"frozen": False, "dict": True, "eq": False}
"""A class with these options lets users' code keep attributes of its own beside the keys."""


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(msgspec.field,))
class Settings(msgspec.Struct, metaclass=_AnyOrder, frozen=True):
    """One table of a launch or topology file."""

    def as_table(self) -> dict[str, Any]:
        """Return the table with its defaults filled in, as it could be written in a file."""
        table = msgspec.to_builtins(self, enc_hook=str)
        return {key: value for key, value in table.items() if value is not None}

    def afresh(self) -> Self:
        """Return a copy that shares nothing with this, so that simulated agents cannot either."""
        return type(self)(**copy.deepcopy(msgspec.structs.asdict(self)))

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Return the default of each key that has one, in the form of `as_table`."""
        defaults = {
            field.encode_name: field.default_factory()
            if callable(field.default_factory)
            else field.default
            for field in msgspec.structs.fields(cls)
            if not field.required
        }
        table = msgspec.to_builtins(defaults, enc_hook=str)
        return {key: value for key, value in table.items() if value is not None}

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.encode_name for field in msgspec.structs.fields(cls)]

    @classmethod
    def path_keys(cls) -> list[str]:
        fields = msgspec.structs.fields(cls)
        return [field.encode_name for field in fields if _is_path(field.type)]


S = TypeVar("S", bound=Settings)


def parse(kind: type[S], table: object, file: Path, prefix: str = "") -> S:
    """Check a table that stands at `prefix` in a file. Its paths are relative to that file."""
    if not isinstance(table, dict):
        place = f"{file}: {prefix.rstrip('.')}"
        raise InputError(place, f"{table!r} is not a table", f"Write it as [{prefix.rstrip('.')}]")
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    for key in table:
        if key not in fields:
            raise InputError(f"{file}: {prefix}{key}", "unknown key", suggestion(key, fields))

    values = {}
    for key, field in fields.items():
        place = f"{file}: {prefix}{key}"
        if key in table:
            values[field.name] = _convert(table[key], field.type, place, file.parent)
        elif field.required:
            raise InputError(place, "it is missing", f"Give {_wanted(field.type)}")
    return kind(**values)


def parse_choice(
    choices: Mapping[str, type[S]], tag: str, table: Mapping[str, Any], file: Path, prefix: str
) -> S:
    """Check a table whose key `tag` says which of the choices it is."""
    rest = dict(table)
    chosen = rest.pop(tag, None)
    if not isinstance(chosen, str) or chosen not in choices:
        problem = "it is missing" if chosen is None else f"{chosen!r} is unknown"
        raise InputError(f"{file}: {prefix}{tag}", problem, suggestion(chosen or "", choices))
    return parse(choices[chosen], rest, file, prefix)


def path_from(folder: Path, text: str) -> Path:
    """Resolve a path in a file of this folder. A path written on Windows may have backslashes."""
    path = folder / Path(text).expanduser()
    if "\\" in text and not os.path.lexists(path):
        return folder / Path(text.replace("\\", "/")).expanduser()
    return path


def _convert(value: object, annotation: Any, place: str, folder: Path) -> Any:
    if _is_path(annotation):
        return path_from(folder, _convert(value, str, place, folder))
    try:
        if not (isinstance(value, float) and math.isnan(value)):
            return msgspec.convert(value, annotation)
    except msgspec.ValidationError:
        pass
    raise InputError(place, f"{value!r} is not allowed", f"Give {_wanted(annotation)}")


def _is_path(annotation: Any) -> bool:
    options = get_args(annotation) if isinstance(annotation, types.UnionType) else (annotation,)
    return Path in options


def _wanted(annotation: Any) -> str:
    return "a path" if _is_path(annotation) else _describe(inspect.type_info(annotation))


def _describe(kind: inspect.Type) -> str:
    match kind:
        case inspect.UnionType(types=options):
            allowed = (option for option in options if not isinstance(option, inspect.NoneType))
            return " or ".join(map(_describe, allowed))
        case inspect.IntType() | inspect.FloatType():
            noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            edges = {"at least": kind.ge, "above": kind.gt, "at most": kind.le}
            given = {word: n for word, n in edges.items() if n is not None and n < 1e9}
            limits = [f"{word} {n:,.12g}" for word, n in given.items()]
            return f"{noun}, {' and '.join(limits)}" if limits else noun
        case inspect.LiteralType(values=values):
            return " or ".join(msgspec.json.encode(value).decode() for value in values)
        case inspect.BoolType():
            return "true or false"
        case inspect.StrType():
            return "text in quotes"
        case inspect.DateType() | inspect.DateTimeType() | inspect.TimeType():
            return _TIMES[type(kind)]
        case inspect.TupleType(item_types=(item, *_)):
            return f"a pair [a, b] of {_describe(item)}"
        case inspect.CollectionType(item_type=item):
            noun = "a list [...] that is not empty" if kind.min_length else "a list [...]"
            return f"{noun}, each item {_describe(item)}"
        case _:
            return "a table"
