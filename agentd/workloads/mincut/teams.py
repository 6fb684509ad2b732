"""Team selection, from its tables to a flow network."""

from decimal import Decimal
from pathlib import Path

import numpy as np

from agentd.errors import require_at_most, suggestion
from agentd.formats.tables.columns import describe
from agentd.formats.tables.names import distinct_names, note_lookalikes, refuse_totals
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import read_table
from agentd.workloads.mincut.network import MOST_VERTICES, SINK, SOURCE, Network


def read_teams(returns: Path, penalties: Path | None) -> Network:
    """The cut is the sum of the positive returns, less the profit of the chosen teams."""
    header, rest = read_table(returns, heading="team")
    team, amount, rows = header.column("team"), header.column("return"), list(rest)
    teams = distinct_names([row.name(team, "team") for row in rows], "team", returns)
    describe(header, "", team=team, **{"return": amount})
    note_lookalikes(teams, returns)
    refuse_totals(teams[-1:], returns)
    require_at_most(MOST_VERTICES, len(teams), "teams", returns)
    amounts = enumerate(_amount(row, amount) for row in rows)
    arcs = [(SOURCE, n, gain) if gain > 0 else (n, SINK, -gain) for n, gain in amounts]
    if not penalties:
        return Network(teams, arcs)

    header, rest = read_table(penalties, heading="team")
    *ends, amount = map(header.column, ("team", "without", "penalty"))
    describe(header, team=ends[0], without=ends[1], penalty=amount)
    for row in rest:
        for column in ends:
            if row.cells[column] not in teams:
                raise row.complaint(column, "has no return", suggestion(row.cells[column], teams))
        if (penalty := _amount(row, amount)) < 0:
            raise row.complaint(amount, "is negative", "Give a penalty of 0 or more")
        arcs.append((teams.index(row.cells[ends[0]]), teams.index(row.cells[ends[1]]), penalty))
    return Network(teams, arcs)


def _amount(row: Row, column: int) -> Decimal:
    if np.isnan(amount := row.number(column)):
        raise row.complaint(column, "is not an amount", "Write 0 where there is none")
    return Decimal(repr(amount))
