"""Facility location: open the sites that serve the clients best. With 0/1, maximum coverage.

An agent's share is the rows of its own clients.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, count, listing
from agentd.formats.text import leave_note
from agentd.maths.arrays import Floats, digest, generator
from agentd.maths.facility import FacilityLocation
from agentd.settings import Positive
from agentd.workloads.base import BaseWorkload, Instance, is_per_agent, own_path
from agentd.workloads.capabilities import Capabilities, WholeFunction
from agentd.workloads.catalogue import numbered, read_catalogue
from agentd.workloads.facility.tables import Columns, Pairs, Quantity, read_pairs, read_weights
from agentd.workloads.placement import Placement

_TABLE_KEYS = (
    "catalogue",
    "weights",
    "client_column",
    "site_column",
    "value_column",
    "weight_column",
)


class Facility(BaseWorkload, frozen=True):
    """Choose the sites that serve the clients best."""

    kind = "facility"

    benefit: Path | None = None
    distances: Path | None = None
    weights: Path | None = None
    catalogue: Path | None = None
    radius: Positive | None = None
    decay: Literal["step", "linear"] | None = None

    client_column: str | None = None
    site_column: str | None = None
    value_column: str | None = None
    weight_column: str | None = None

    clients: Annotated[int, Meta(ge=1, le=20_000)] = 100
    sites: Annotated[int, Meta(ge=1, le=5000)] = 30

    def load(self, seed: int, place: str) -> Instance:
        self._check(place)
        catalogue = read_catalogue(self.catalogue, "site") if self.catalogue else None
        if not (path := self.benefit or self.distances):
            return _from_one_file(generate(self.clients, self.sites, seed))
        if not is_per_agent(path):
            return _from_one_file(self._benefits(path, self.weights, catalogue))
        if not catalogue:
            problem = "with a file for each agent, no file lists all the sites"
            raise InputError(place, problem, 'Add catalogue = "sites.csv", with a site on each row')

        def rows_of(agent: str) -> Floats:
            weights = self.weights and own_path(self.weights, agent)
            benefits = self._benefits(own_path(path, agent), weights, catalogue)
            for note in benefits.notes:
                leave_note(note)
            return benefits.matrix

        def share(placement: Placement, agents: Collection[int]) -> FacilityLocation:
            return FacilityLocation(np.vstack([rows_of(placement.agents[one]) for one in agents]))

        # Weights are each agent's own affair, but not whether its numbers are benefits.
        fingerprint = digest(catalogue, "distances") if self.distances else digest(catalogue)
        return Instance(catalogue, catalogue, share, True, True, fingerprint)

    def _check(self, place: str) -> None:
        path = self.benefit or self.distances
        if self.benefit and self.distances:
            raise InputError(place, "it has both benefit and distances", "Keep one of them")
        for key in () if path else (one for one in _TABLE_KEYS if getattr(self, one)):
            named = key if key == "weights" else f"a {key}"
            raise InputError(place, f"it has {named} but no benefit", "Add benefit or distances")
        if self.radius and not self.distances:
            raise InputError(f"{place}.radius", "it applies to distances alone", "Remove it")
        if self.decay and not self.radius:
            raise InputError(f"{place}.decay", "it applies within a radius", "Set radius too")
        if self.distances and is_per_agent(self.distances) and not self.radius:
            problem = "with a file for each agent, none knows the longest distance"
            raise InputError(place, problem, 'Set radius to that or more, and decay = "linear"')
        if self.weights and is_per_agent(self.weights) and path and not is_per_agent(path):
            problem = "the clients are in one file, so {agent} has no meaning here"
            raise InputError(f"{place}.weights", problem, "Give one file with all the weights")

    def _benefits(
        self, path: Path, weights: Path | None, catalogue: tuple[str, ...] | None
    ) -> Pairs:
        columns = Columns(
            self.client_column, self.site_column, self.value_column, self.weight_column
        )
        quantity: Quantity = "distance" if self.distances else "benefit"
        in_table = columns._replace(weight=None) if weights else columns
        pairs = read_pairs(path, catalogue, quantity, in_table)
        if weights:
            is_whole = path == (self.benefit or self.distances) or weights != self.weights
            pairs = _weighed(pairs, read_weights(weights, columns), weights, is_whole)
        if self.distances:
            pairs = _served(pairs, self.radius, self.decay == "linear", path)
        if pairs.weights is None:
            return pairs
        return pairs._replace(matrix=pairs.matrix * pairs.weights[:, None])


def _weighed(pairs: Pairs, weights: dict[str, float], path: Path, is_whole: bool) -> Pairs:
    """Unless the table `is_whole`, the weights may be those of other agents' clients too."""
    if pairs.weights is not None:
        raise InputError(path, "the distances have a column of weights too", "Keep one of the two")
    if lacking := [client for client in pairs.clients if client not in weights]:
        raise InputError(path, f"it lacks {listing(lacking)}", "Add a row for each client")
    spare = sorted(weights.keys() - set(pairs.clients)) if is_whole else []
    notes = [f"{path}: clients that no site serves are left out: {listing(spare)}"] * bool(spare)
    listed = np.array([weights[client] for client in pairs.clients], float)
    return pairs._replace(weights=listed, notes=(*pairs.notes, *notes))


def _served(pairs: Pairs, radius: float | None, is_linear: bool, path: Path) -> Pairs:
    """Distances as benefits."""
    distances, notes = pairs.matrix, list(pairs.notes)
    reach = radius or float(distances[np.isfinite(distances)].max(initial=0))
    if far := np.array(pairs.clients, object)[~(distances <= reach).any(axis=1)].tolist():
        notes.append(f"{path}: no site is within {reach:g} of {listing(far)}")
    if not radius:
        total = reach * (len(distances) if pairs.weights is None else pairs.weights.sum())
        notes.append(
            f"{path}: a benefit is the longest distance, {reach:g}, less the client's own."
            f" So the weighted sum of the distances is {total:,.12g} less the value"
        )
        if gaps := int(np.isinf(distances).sum()):
            notes.append(f"{path}: {count(gaps, 'pair')} with no distance count as {reach:g} apart")
    is_step = radius and not is_linear
    matrix = (distances <= reach).astype(float) if is_step else np.maximum(reach - distances, 0)
    return pairs._replace(matrix=matrix, notes=tuple(notes))


def _from_one_file(benefits: Pairs) -> Instance:
    clients, sites, matrix, notes, _ = benefits

    def share(placement: Placement, agents: Collection[int]) -> FacilityLocation:
        # Indexing by a mask copies, so the other rows can be freed.
        return FacilityLocation(matrix[np.isin(placement.agents_of(clients), list(agents))])

    fingerprint, capabilities = digest(clients, sites, matrix), Capabilities(WholeFunction())
    return Instance(sites, sites, share, True, True, fingerprint, notes, capabilities)


def generate(clients: int, sites: int, seed: int) -> Pairs:
    """Random points of the unit square. A site is worth 100 next door, and 0 from 0.5 away."""
    points = generator(seed, "facility").random((clients + sites, 2))
    across, down = (points[:clients, None, axis] - points[clients:, axis] for axis in (0, 1))
    matrix = np.rint(np.maximum(100 - 200 * np.sqrt(across**2 + down**2), 0))
    return Pairs(numbered("c", clients), numbered("s", sites), matrix)
