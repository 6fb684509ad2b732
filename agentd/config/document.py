"""TOML files, and `--set` on top of them."""

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from agentd.errors import InputError, require_format
from agentd.inputs.text import MEGABYTE, read_text
from agentd.settings import Settings

FORMAT = 1
MOST_DOCUMENT_BYTES = 50 * MEGABYTE
# These may stand before the path in a topology's spec.
_MODIFIERS = re.compile(r"(?:largest:|(?:un)?directed:|radio:[^:]*:)*")

Choices = tuple[str, Mapping[str, type[Settings]]]
"""This pairs the key that names a table's kind with the kinds that it can be."""


def read_document(path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(text := read_text(path, MOST_DOCUMENT_BYTES, errors="replace"))
    except tomllib.TOMLDecodeError as error:
        found = re.fullmatch(r"(.*) \(at (.*)\)", str(error))
        problem, place = (found[1], f"{path}, {found[2]}") if found else (error, str(path))
        remedy = "Put text in quotes, and Windows paths in single quotes"
        raise InputError(place, f"this is not valid TOML ({problem})", remedy) from None
    except (RecursionError, ValueError):
        problem = "a value is too long or too deeply nested"
        raise InputError(path, problem, "Check that it is a launch or topology file") from None
    if "\ufffd" in text and "\ufffd" in repr(document):  # In a comment, a code page does no harm.
        read_text(path, MOST_DOCUMENT_BYTES)
    return check_format(document, path)


def check_format(document: dict[str, Any], place: object) -> dict[str, Any]:
    """Check that this version reads the document's `format`, and take that key out."""
    require_format(document.pop("format", FORMAT), FORMAT, place)
    return document


def apply_changes(
    document: dict[str, Any],
    changes: Sequence[tuple[str, Any]],
    tables: Mapping[str, Choices],
    fault_kinds: Choices,
    plugin: Callable[[str, object], type[Settings] | None],
) -> None:
    """Set dotted keys. A changed kind takes the old kind's keys away with it.

    `plugin` finds a table's kind that is not among its choices.
    """
    parsed = [(key.split("."), _plugin_from_current_folder(key, value)) for key, value in changes]
    path_keys = {"topology", "keys"}
    faults = document["fault"] if isinstance(document.get("fault"), list) else []
    places = [([name], document.get(name), choices) for name, choices in tables.items()]
    places += [(["fault", str(n)], table, fault_kinds) for n, table in enumerate(faults, 1)]
    for place, given, (tag, kinds) in places:
        name, table = place[0], given if isinstance(given, dict) else {}
        changed = {keys[-1]: value for keys, value in parsed if keys[:-1] == place}
        if not changed:
            continue
        chosen = changed.get(tag, table.get(tag))
        new = kinds.get(str(chosen)) or plugin(name, chosen)
        # The other kinds are imported only for a key that a later change of kind may need.
        is_known = new and changed.keys() <= {tag, *new.known_keys()}
        others = () if is_known else kinds.values()
        path_keys.update(*(kind.path_keys() for kind in (new, *others) if kind))
        if tag in table and chosen != table[tag]:
            # An old plug-in is not loaded, so its keys are those that the table has.
            old, kept = kinds.get(str(table[tag])), new.known_keys() if new else []
            for key in set(old.known_keys() if old else table).difference(kept):
                table.pop(key, None)

    for keys, value in parsed:
        if keys[-1] in path_keys and isinstance(value, str):
            path = _MODIFIERS.sub("", value, count=1) if keys == ["topology"] else value
            value = value.removesuffix(path) + _from_current_folder(
                path, is_file=keys[-1] != "keys"
            )
        _table_at(document, keys[:-1], ".".join(keys))[keys[-1]] = value


def _plugin_from_current_folder(key: str, value: Any) -> Any:
    if key.endswith((".kind", ".name")) and isinstance(value, str) and ".py:" in value:
        file, _, name = value.rpartition(":")
        return f"{_from_current_folder(file, is_file=True)}:{name}"
    return value


def parse_override(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals or not all((key := key.strip()).split(".")):
        remedy = "Write it like --set protocol.name=greedy"
        raise InputError(f"--set {override}", "this is not KEY=VALUE", remedy)
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text.strip()


def _from_current_folder(value: str, is_file: bool) -> str:
    """A path typed in a shell is relative to the current folder, if it exists there."""
    matches = Path().glob(value.replace("{agent}", "*")) if _is_relative_pattern(value) else ()
    exists = Path(value).is_file() if is_file else Path(value).is_dir()
    return str(Path(value).absolute()) if exists or any(matches) else value


def _is_relative_pattern(value: str) -> bool:
    return "{agent}" in value and "*" not in value and not Path(value).is_absolute()


def _table_at(document: dict[str, Any], keys: Sequence[str], override: str) -> dict[str, Any]:
    table: Any = document
    for key in keys:
        if isinstance(table, list) and key.isdecimal() and 1 <= int(key) <= len(table):
            table = table[int(key) - 1]
        elif isinstance(table, dict):
            table = table.setdefault(key, [] if table is document and key == "fault" else {})
        else:
            table = None
    if not isinstance(table, dict):
        remedy = "Name a table such as run, or one of the file's faults, from 1: fault.1.at=2"
        raise InputError(f"--set {override}", f"{'.'.join(keys)} is not a table", remedy)
    return table
