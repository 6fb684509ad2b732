"""Small tables that list things: a catalogue, owners, reach and weights."""

from pathlib import Path

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.names import distinct_names, require_unlike
from agentd.inputs.options import Column, Options
from agentd.inputs.tables import Row, Rule, open_table

_ELEMENT_HEADERS = "element", "name", "id", "key", "url", "path"


def read_catalogue(path: Path, noun: str) -> tuple[str, ...]:
    """Read the column that is headed with the noun or the like, or else the first."""
    names = noun, f"{noun}s", f"{noun}_id", f"{noun}_name", f"{noun}name", *_ELEMENT_HEADERS
    with open_table(path, Rule(names, "data", "\t;,")) as table:
        if (column := table.header.find(noun, *names)) is None:
            column = table.header.give(noun, *(table.header.unused() or [0])[:1])
        elements = [row.cells[column] for row in table.rows()]
        require_at_most(MOST_ELEMENTS, len(elements), f"{noun}s", path)
        table.header.settle()
        return distinct_names(elements, noun, path)


def read_names(path: Path, left: str, right: str) -> list[tuple[str, str]]:
    """Read the distinct pairs of names in two columns, in the file's order."""
    with open_table(path, Rule([left, right])) as table:
        a, b = table.header.require(left), table.header.require(right)
        pairs = dict.fromkeys((row.name(a, left), row.name(b, right)) for row in table.rows())
        if not pairs:
            raise InputError(path, f"no {left} has a {right}", "Add rows below the header")
        table.header.settle()
    require_unlike((name for _, name in pairs), path)
    return list(pairs)


def read_weights(
    path: Path, noun: str, name_key: Column | None = None, weight_key: Column | None = None
) -> dict[str, float]:
    """Read each client's or target's weight. Two columns may have any names."""
    options = Options({"weight": weight_key} if weight_key else {}, has_keys=False)
    with open_table(path, Rule(("weight", noun), "look"), options) as table:
        header, weights = table.header, dict[str, float]()
        weight = header.find("weight", "weight")
        if (name := header.find(noun, str(name_key), noun)) is None:
            free = header.unused()
            name = header.give(noun, free[0] if len(free) > (weight is None) else 0)
        weight = header.need("weight", among=header.unused()) if weight is None else weight
        for row in table.rows():
            keep_weight(weights, row.name(name, noun), row, weight)
        header.settle()
    return weights


def keep_weight(weights: dict[str, float], name: str, row: Row, column: int) -> None:
    weight = row.amount(column, "weight")
    if weights.setdefault(name, weight) != weight:
        raise InputError(row.place, f"{name} already has another weight", "Keep one of its rows")
