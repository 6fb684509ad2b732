"""A square matrix of covariances, bare or with names above it, to its left or both."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_SENSORS
from agentd.inputs.names import distinct_names, refuse_totals
from agentd.inputs.notes import record_layout
from agentd.inputs.options import Options
from agentd.inputs.tables import Rule, is_measurement, is_number, is_word, open_table
from agentd.maths.arrays import Floats


def read_covariance(path: Path, options: Options) -> tuple[tuple[str, ...], Floats]:
    with open_table(path, Rule((), "data"), options) as table:
        require_at_most(MOST_SENSORS, table.dialect.width - 1, "sensors", path)
        rows, width = [*filter(None, [table.heading]), *table.rows()], table.dialect.width
        if len(rows) == len({*table.dialect.comment}) == width and is_number(rows[0].cells[0]):
            rows.insert(0, replace(rows[0], cells=list(table.dialect.comment)))
        refuse_totals([rows[-1].cells[0], rows[0].cells[-1]], path)
        # Of several columns of words, the one with the names goes first, and remarks are left out.
        texts = [n for n in range(width) if rows[1:] and all(is_word(row, n) for row in rows[1:])]
        labels = [n for n in texts if rows[1].cells[n] in rows[0].cells] or texts
        order = [*labels[:1], *sorted({*range(width)} - {*texts})]
        rows = [replace(row, cells=[row.cells[n] for n in order]) for row in rows]
        first, width = rows[0], len(order)
        is_header = not is_number(first.cells[0]) and not any(map(is_measurement, first.cells))
        both = len(rows) == width and is_header
        top, left = int(both or len(rows) == width + 1), int(both or width == len(rows) + 1)
        if len(rows) - top != width - left or len(rows) == top:
            problem = f"{len(rows)} rows of {width} cells are not a square matrix"
            raise InputError(path, problem, "Give a row and a column for each sensor")

        above, beside = first.cells[left:], [row.cells[0] for row in rows[top:]]
        # pandas and R number the rows if they have no names.
        is_numbered = any(beside == [*map(str, range(n, n + len(beside)))] for n in (0, 1))
        place_of = {name.lower(): n for n, name in enumerate(above)}
        if both and above != beside and sorted(place_of) == sorted(map(str.lower, beside)):
            rows[1:] = sorted(rows[1:], key=lambda row: place_of[row.cells[0].lower()])
            above = [row.cells[0] for row in rows[1:]]
        elif both and above != beside and not is_numbered:
            raise InputError(path, "rows and columns have different names", "Name both the same")
        names = above if top else beside if left else [str(number) for number in range(width)]
        require_at_most(MOST_SENSORS, len(names), "sensors", path)
        sensors = distinct_names(names, "sensor", path)
        record_layout(path, f"{table.dialect.form}, a matrix of {len(names):,} sensors")

        matrix = np.array([row.numbers(range(left, width)) for row in rows[top:]])
        tolerance = 1e-6 * np.abs(np.nan_to_num(matrix)).max()
        for flawed, problem in (
            (np.isnan(matrix), "is missing"),
            (np.abs(matrix - matrix.T) > tolerance, "differs from its mirror image"),
            (np.diag(matrix.diagonal() < 0), "is a negative variance"),
        ):
            for row, column in np.argwhere(flawed)[:1]:
                place = f"{rows[top + row].place}, column {left + column + 1}"
                raise InputError(place, f"this entry {problem}", "Give a whole covariance matrix")
    return sensors, matrix
