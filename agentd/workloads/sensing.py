"""Sensor selection: keep awake the sensors that best predict all the others.

The objective is that of Clark, Alomair, Bushnell and Poovendran (2014), as the share of the total
variance explained. The covariance is a calibration that all agents have. An agent's share is the
part explained at its own sensors, less their cost.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, listing
from agentd.maths.arrays import Floats, digest, generator
from agentd.maths.variance import ExplainedVariance, nearest_covariance, pairwise_covariance
from agentd.settings import NonNegative
from agentd.workloads.base import Instance, Workload, is_per_agent
from agentd.workloads.placement import Placement
from agentd.workloads.table import MISSING, distinct_names, is_number, read_table

TIME_HEADERS = frozenset({"", "t", "time", "timestamp", "date", "datetime", "epoch", "index"})


class Calibration(NamedTuple):
    sensors: tuple[str, ...]
    covariance: Floats
    fingerprint: str
    """Of the input, because the covariance's last bits differ between processors."""
    notes: tuple[str, ...] = ()


class Sensing(Workload, frozen=True):
    """Choose the sensors that explain the most variance."""

    kind = "sensing"

    readings: Path | None = None
    covariance: Path | None = None
    sensors: Annotated[int, Meta(ge=1, le=5000)] = 16
    cost: NonNegative = 0.0

    def load(self, seed: int, place: str) -> Instance:
        sensors, covariance, fingerprint, notes = self._calibrate(seed, place)
        if not covariance.trace() > 0:
            source = self.readings or self.covariance
            raise InputError(source, "no sensor varies", "Give data with some variance to explain")

        def share(placement: Placement, agents: Collection[int]) -> ExplainedVariance:
            rows = np.flatnonzero(np.isin(placement.agents_of(sensors), list(agents)))
            return ExplainedVariance(covariance, rows, self.cost)

        return Instance(
            elements=sensors,
            owners=sensors,
            share=share,
            monotone=self.cost == 0,
            submodular=False,
            fingerprint=fingerprint,
            notes=notes,
        )

    def _calibrate(self, seed: int, place: str) -> Calibration:
        if self.readings and self.covariance:
            raise InputError(place, "it has both readings and covariance", "Keep one of them")
        if (path := self.readings or self.covariance) and is_per_agent(path):
            problem = "the covariance is common to all agents, so {agent} has no meaning here"
            raise InputError(place, problem, "Give one file with all the sensors")
        if self.readings:
            return from_readings(self.readings)
        if self.covariance:
            return from_covariance(self.covariance)
        return generate(self.sensors, seed)


def generate(sensors: int, seed: int) -> Calibration:
    """A smooth field with a little noise, at random points of the unit square."""
    points = generator(seed, "sensing").random((sensors, 2))
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    covariance = np.exp(-squared / (2 * 0.3**2)) + 0.01 * np.eye(sensors)
    return Calibration(tuple(map(str, range(sensors))), covariance, digest(sensors, seed))


def from_readings(path: Path) -> Calibration:
    """A column for each sensor, perhaps after one for the time, and a row for each moment."""
    header, rest = read_table(path)
    rows = list(rest)
    has_time = header.cells[0].lower() in TIME_HEADERS or (
        any(row.cells[0].lower() not in MISSING for row in rows)
        and not any(is_number(row.cells[0]) for row in rows)
    )
    names = distinct_names(header.cells[has_time:], "sensor", header.place)
    readings = np.array([row.numbers(has_time) for row in rows]).reshape(-1, len(names))

    notes = []
    usable = (~np.isnan(readings)).sum(axis=0) >= 2
    if not usable.any():
        raise InputError(path, "no sensor has two readings", "Add rows below the header")
    if not usable.all():
        idle = listing(np.array(names)[~usable])
        notes.append(f"{path}: sensors with fewer than two readings are left out: {idle}")
    sensors = tuple(name for name, keep in zip(names, usable, strict=True) if keep)
    readings = readings[:, usable]
    readings = readings[~np.isnan(readings).all(axis=1)]

    complete = readings[~np.isnan(readings).any(axis=1)]
    if len(complete) > len(sensors) or len(complete) == len(readings):
        covariance = np.atleast_2d(np.cov(complete, rowvar=False))
        method = "those"
    else:
        covariance = nearest_covariance(pairwise_covariance(readings))
        method = "each pair's common rows instead, and is then made positive semidefinite"
    if len(complete) < len(readings):
        count = f"{len(complete)} of {len(readings)} rows are complete"
        notes.append(f"{path}: {count}; the covariance comes from {method}")
    return Calibration(sensors, covariance, digest(sensors, readings), tuple(notes))


def from_covariance(path: Path) -> Calibration:
    """A square matrix, bare or with names above it, to its left or both."""
    first, rest = read_table(path)
    rows = [first, *rest]
    height, width = len(rows), len(first.cells)
    both = height == width and not is_number(first.cells[0])
    top, left = int(both or height == width + 1), int(both or width == height + 1)
    if height - top != width - left or height == top:
        problem = f"{height} rows of {width} cells are not a square matrix"
        raise InputError(path, problem, "Give a row and a column for each sensor")

    above, beside = first.cells[left:], [row.cells[0] for row in rows[top:]]
    if both and above != beside:
        raise InputError(path, "rows and columns have different names", "Put both in one order")
    names = above if top else beside if left else [str(number) for number in range(width)]
    sensors = distinct_names(names, "sensor", path)

    matrix = np.array([row.numbers(left) for row in rows[top:]])
    tolerance = 1e-6 * np.abs(np.nan_to_num(matrix)).max()
    for flawed, problem in (
        (np.isnan(matrix), "is missing"),
        (np.abs(matrix - matrix.T) > tolerance, "differs from its mirror image"),
        (np.diag(matrix.diagonal() < 0), "is a negative variance"),
    ):
        for row, column in np.argwhere(flawed)[:1]:
            place = f"{rows[top + row].place}, column {left + column + 1}"
            raise InputError(place, f"this entry {problem}", "Give a whole covariance matrix")

    fingerprint, matrix = digest(sensors, matrix), (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] >= -tolerance:
        return Calibration(sensors, matrix, fingerprint)
    note = f"{path}: the matrix is indefinite, so its negative eigenvalues are taken as zero"
    return Calibration(sensors, nearest_covariance(matrix), fingerprint, (note,))
