"""Facility location: open the sites that serve the clients best. With 0/1, maximum coverage.

An agent's share is the rows of its own clients.
"""

import math
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, listing, require_at_most
from agentd.formats.tables.numerals import is_measurement
from agentd.formats.tables.table import Row, distinct_names, is_number, read_table
from agentd.formats.tables.typos import lookalike_warning, refuse_totals
from agentd.maths.arrays import Floats, digest, generator
from agentd.maths.facility import FacilityLocation
from agentd.workloads.base import BaseWorkload, Instance, is_per_agent, own_path
from agentd.workloads.capabilities import Capabilities, WholeFunction
from agentd.workloads.catalogue import numbered, read_catalogue
from agentd.workloads.limits import MOST_CELLS, MOST_ELEMENTS
from agentd.workloads.placement import Placement

LONG_HEADER = ("client", "site", "benefit")
CLIENT_HEADERS = frozenset({"", "client", "clients", "id", "name", "index"})


class Benefits(NamedTuple):
    clients: tuple[str, ...]
    sites: tuple[str, ...]
    matrix: Floats
    notes: tuple[str, ...] = ()


class Facility(BaseWorkload, frozen=True):
    """Choose the sites that serve the clients best."""

    kind = "facility"

    benefit: Path | None = None
    catalogue: Path | None = None
    clients: Annotated[int, Meta(ge=1, le=20_000)] = 100
    sites: Annotated[int, Meta(ge=1, le=5000)] = 30

    def load(self, seed: int, place: str) -> Instance:
        catalogue = read_catalogue(self.catalogue, "site") if self.catalogue else None
        if not self.benefit:
            if catalogue:
                raise InputError(place, "it has a catalogue but no benefit", "Add the benefit file")
            return _from_one_file(generate(self.clients, self.sites, seed))
        if not is_per_agent(self.benefit):
            return _from_one_file(read_benefits(self.benefit, catalogue))
        if not catalogue:
            problem = "with a file for each agent, no file lists all the sites"
            raise InputError(place, problem, 'Add catalogue = "sites.csv", with a site on each row')
        return _from_own_files(self.benefit, catalogue)


def _from_one_file(benefits: Benefits) -> Instance:
    clients, sites, matrix, notes = benefits

    def share(placement: Placement, agents: Collection[int]) -> FacilityLocation:
        # Indexing by a mask copies, so the other rows can be freed.
        return FacilityLocation(matrix[np.isin(placement.agents_of(clients), list(agents))])

    fingerprint, capabilities = digest(clients, sites, matrix), Capabilities(WholeFunction())
    return Instance(sites, sites, share, True, True, fingerprint, notes, capabilities)


def _from_own_files(pattern: Path, sites: tuple[str, ...]) -> Instance:
    def share(placement: Placement, agents: Collection[int]) -> FacilityLocation:
        paths = [own_path(pattern, placement.agents[agent]) for agent in agents]
        return FacilityLocation(np.vstack([read_benefits(path, sites).matrix for path in paths]))

    return Instance(sites, sites, share, True, True, digest(sites))


def generate(clients: int, sites: int, seed: int) -> Benefits:
    """Random points of the unit square. A site is worth 100 next door, and 0 from 0.5 away."""
    points = generator(seed, "facility").random((clients + sites, 2))
    across, down = (points[:clients, None, axis] - points[clients:, axis] for axis in (0, 1))
    matrix = np.rint(np.maximum(100 - 200 * np.sqrt(across**2 + down**2), 0))
    return Benefits(numbered("c", clients), numbered("s", sites), matrix)


def read_benefits(path: Path, catalogue: tuple[str, ...] | None = None) -> Benefits:
    """A matrix or a list of triples. With a catalogue, the columns are its sites, in its order."""
    header, rows = read_table(path, heading="client")
    is_long = {"site", "benefit"} <= {cell.lower() for cell in header.cells}
    clients, sites, matrix, _ = (_read_long if is_long else _read_wide)(header, rows)
    notes = header.dialect.notes + lookalike_warning(clients, path) + lookalike_warning(sites, path)
    if catalogue is None:
        if not clients:
            raise InputError(path, "there is no client", "Add rows below the header")
        return Benefits(clients, sites, matrix, notes)

    column = {site: number for number, site in enumerate(catalogue)}
    if strays := [site for site in sites if site not in column]:
        raise InputError(path, f"the catalogue lacks {listing(strays)}", "Add those sites to it")
    _require_room(len(clients), len(catalogue), path)
    whole = np.zeros((len(clients), len(catalogue)))
    whole[:, [column[site] for site in sites]] = matrix
    return Benefits(clients, catalogue, whole, notes)


def _read_wide(header: Row, rest: Iterable[Row]) -> Benefits:
    label = header.optional_column("client") or 0
    corner = header.cells[label]
    if is_number(corner) or any(map(is_measurement, header.cells)):
        remedy = "Start with a row such as client,s1,s2 or client,site,benefit"
        raise InputError(header.place, "the header is missing", remedy)
    sites = distinct_names(header.cells[:label] + header.cells[label + 1 :], "site", header.place)
    clients, rows = [], []
    for row in rest:
        clients.append(row.name(label, "client"))
        _require_room(len(clients), len(sites), header.path)
        rows.append(np.concatenate([_benefits(row, 0, label), _benefits(row, label + 1)]))
    refuse_totals([*clients[-1:], sites[-1]], header.path)
    if clients and corner.lower() not in CLIENT_HEADERS and all(map(is_number, clients)):
        problem = f"column {corner!r} could hold clients' names or a site's benefits"
        raise InputError(header.place, problem, "Start with a column of names headed client")
    names = distinct_names(clients, "client", header.path) if clients else ()
    return Benefits(names, sites, np.array(rows).reshape(len(names), len(sites)))


def _read_long(header: Row, rest: Iterable[Row]) -> Benefits:
    client_at, site_at, benefit_at = map(header.column, LONG_HEADER)
    clients: dict[str, int] = {}
    sites: dict[str, int] = {}
    entries: dict[tuple[int, int], float] = {}
    for row in rest:
        client, site = row.name(client_at, "client"), row.name(site_at, "site")
        pair = clients.setdefault(client, len(clients)), sites.setdefault(site, len(sites))
        benefit = _benefit(row, benefit_at)
        if entries.setdefault(pair, benefit) != benefit:
            problem = f"{client} already has another benefit from {site}"
            raise InputError(row.place, problem, "Keep one row for each pair")

    _require_room(len(clients), len(sites), header.path)
    matrix = np.zeros((len(clients), len(sites)))
    for pair, benefit in entries.items():
        matrix[pair] = benefit
    return Benefits(tuple(clients), tuple(sites), matrix)


def _require_room(clients: int, sites: int, path: Path) -> None:
    require_at_most(MOST_ELEMENTS, sites, "sites", path)
    require_at_most(MOST_CELLS, clients * sites, "pairs of a client and a site", path)


def _benefits(row: Row, start: int, stop: int | None = None) -> Floats:
    numbers = row.numbers(start, stop)
    if (numbers < 0).any():
        raise _negative(row, start + int((numbers < 0).argmax()))
    return np.where(np.isnan(numbers), 0.0, numbers)


def _benefit(row: Row, column: int) -> float:
    if (number := row.number(column)) < 0:
        raise _negative(row, column)
    return 0.0 if math.isnan(number) else number


def _negative(row: Row, column: int) -> InputError:
    remedy = "If these are costs or distances, subtract each from the largest"
    return InputError(f"{row.place}, column {column + 1}", "a benefit cannot be negative", remedy)
