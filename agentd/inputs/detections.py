"""A table of which choice of which owner detects which target, and with what probability."""

import re
from pathlib import Path

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_DETECTIONS
from agentd.inputs.names import composed, require_unlike
from agentd.inputs.options import Options
from agentd.inputs.tables import Rule, open_table
from agentd.inputs.tables.header import Header

Choices = dict[str, dict[str, float]]
"""It maps each choice to its targets, each with the probability that it is detected."""
Detections = dict[str, Choices]


def target_name(cell: str, options: Options) -> str:
    """pandas writes 7 as 7.0 in a column with a gap, and other files still call that target 7."""
    return cell[:-2] if re.fullmatch(r"\d+\.0", cell) and not options.names else cell


def read_detections(path: Path, options: Options, only_owner: str | None) -> Detections:
    """A file of just one owner need not name it. A row with no target is a choice of nothing."""
    found: Detections = {}
    with open_table(path, Rule(["choice", "target", "owner"]), options) as table:
        header, only = table.header, only_owner and composed(only_owner)
        choice_at, target_at = header.require("choice"), header.require("target")
        owner_at = header.find("owner", "owner") if only else header.require("owner")
        chance_at = header.find("probability", "probability")
        _refuse_spare(header, has_chances=chance_at is not None)
        header.settle()
        for rows, row in enumerate(table.rows(), start=1):
            require_at_most(MOST_DETECTIONS, rows, "rows", path)
            owner = only if owner_at is None else row.name(owner_at, "owner")
            if owner_at is not None and only not in (None, owner):
                raise row.complaint(owner_at, f"is not {only}", "Keep only that agent's rows here")
            pick = found.setdefault(str(owner), {}).setdefault(row.name(choice_at, "choice"), {})
            if not (target := target_name(row.cells[target_at], options)):
                if chance_at is not None and row.number(chance_at) > 0:
                    problem = "it has a probability and no target"
                    raise InputError(row.place, problem, "Name the target, or leave both empty")
                continue
            chance = 1.0 if chance_at is None else row.number(chance_at)
            if chance_at is not None and not 0 <= chance <= 1:
                raise row.complaint(chance_at, "is not a probability", "Give a number from 0 to 1")
            if pick.setdefault(target, chance) != chance:
                problem = f"this choice already detects {target} with another probability"
                raise InputError(row.place, problem, "Keep one of the two rows")
        if not (found or only):
            raise InputError(path, "no owner has a choice", "Add rows below the header")
    picks = [pick for choices in found.values() for pick in choices.values()]
    for names in (
        [*found],
        *map(list, found.values()),
        [target for pick in picks for target in pick],
    ):
        require_unlike(names, path, options)
    return found


def _refuse_spare(header: Header, has_chances: bool) -> None:
    """Refuse a column that nothing uses, if it may have been meant to count."""
    spare = [] if header.chosen else header.unused()
    if weights := header.like(r"weights?|values?|importance|priority", spare):
        remedy = "Put the targets' weights in a file of their own, and name it in weights"
        raise InputError(header.place, f"nothing uses {header.titles(weights)}", remedy)
    if meant := header.like(r"costs?|limits?", spare) if has_chances else spare:
        first = "Leave" if has_chances else "Call it probability if it is that, or else leave"
        remedy = f"{first} it out with the key columns"
        raise InputError(header.place, f"nothing uses {header.titles(meant)}", remedy)
