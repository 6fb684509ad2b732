"""Tables of positions: in a plane, or as latitudes and longitudes."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError
from agentd.inputs.names import distinct_names, refuse_totals
from agentd.inputs.notes import leave_note
from agentd.inputs.tables import Header, Row, Rule, open_table

Location = tuple[float, float]

_RULE = Rule(["x", "lat", "latitude"], "look")
_LATITUDE = r"(.*[ _.])?lat(itude)?([ _(\[].*)?"
_LONGITUDE = r"(.*[ _.])?(lon|lng|long|longitude)([ _(\[].*)?"
_NAME = r"(sensor|node|station|site|mote|device|host)[ _]?(id|name)?"


class Positions(NamedTuple):
    names: tuple[str, ...]
    points: list[Location]
    """Each point is x and y, or longitude and latitude."""
    are_degrees: bool


def read_positions(path: Path, most: int) -> Positions:
    """Rows have a name, x and y. Those with x and y alone are named from 0."""
    with open_table(path, _RULE) as table:
        header, rows = table.header, list(itertools.islice(table.rows(), most + 1))
        if len(rows) > most:
            raise InputError(path, "it has too many agents", f"Give at most {most:,}")
        x, y = _find_coordinates(header)
        are_degrees, free = "latitude" in header.roles, header.unused()
        others = [n for n in free if header.cells[n].lower() != "z"]
        named = header.like("name|agent|id", free) or header.like(_NAME, free) or others
        header.give("name", *(label := (named or header.like("", range(min(x, y))))[:1]))
        names = [row.name(label[0], "agent") if label else str(n) for n, row in enumerate(rows)]
        limits = (360, 90) if are_degrees else (math.inf, math.inf)
        points = [(_coordinate(row, x, limits[0]), _coordinate(row, y, limits[1])) for row in rows]
        header.settle("positions")
    refuse_totals(names[-1:], path)
    if len(others) < len(free):
        leave_note(path, "z is passed over, so distances are those in the plane")
    return Positions(distinct_names(names, "agent", path) if names else (), points, are_degrees)


def _find_coordinates(header: Header) -> tuple[int, int]:
    every = range(len(header.cells))
    roles = {"longitude": header.like(_LONGITUDE, every), "latitude": header.like(_LATITUDE, every)}
    if not header.is_written:
        if len(every) not in (2, 3):
            remedy = "Start with a header such as name,x,y or name,latitude,longitude"
            raise InputError(header.place, "it is not clear which columns are the position", remedy)
        roles = {"x": [every[-2]], "y": [every[-1]]}
    elif header.called("x") is not None or any(len(found) != 1 for found in roles.values()):
        return header.require("x"), header.require("y")
    for role, columns in roles.items():
        header.give(role, *columns)
    (first,), (second,) = roles.values()
    return first, second


def _coordinate(row: Row, column: int, limit: float) -> float:
    if math.isnan(number := row.number(column)):
        raise row.complaint(column, "is not a coordinate", "Give every agent a position")
    if abs(number) > limit:
        raise row.complaint(column, f"is beyond {limit:g} degrees", "Check the columns' names")
    return number
