"""Facility location: open the sites that serve the clients best. With 0/1, maximum coverage.

An agent's share is the rows of its own clients.
"""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, count, listing
from agentd.inputs.lists import read_catalogue, read_weights
from agentd.inputs.names import lookalikes
from agentd.inputs.notes import leave_note
from agentd.inputs.pairs.blocks import Block, Numbers, Pairs, Quantity
from agentd.inputs.pairs.files import read_pairs
from agentd.maths.arrays import digest, generator
from agentd.maths.facility import FacilityLocation
from agentd.maths.functions import SetFunction
from agentd.maths.sparse_facility import Entries, SparseFacilityLocation
from agentd.settings import Positive
from agentd.workloads.base import Instance, is_per_agent, numbered, own_path
from agentd.workloads.capabilities import Capabilities, WholeFunction
from agentd.workloads.placement import Placement
from agentd.workloads.table_keys import ColumnKey, TableKeys

# A matrix is quicker than its entries while it is small, or at least this full.
SMALL_CELLS, FULL_SHARE = 100_000, 0.2
_TABLE_KEYS = (
    "catalogue",
    "weights",
    "client_column",
    "site_column",
    "value_column",
    "weight_column",
)


class Facility(TableKeys, frozen=True):
    """Choose the sites that serve the clients best."""

    kind = "facility"

    benefit: Path | None = None
    distances: Path | None = None
    weights: Path | None = None
    catalogue: Path | None = None
    radius: Positive | None = None
    decay: Literal["step", "linear"] = "step"

    client_column: ColumnKey | None = None
    site_column: ColumnKey | None = None
    value_column: ColumnKey | None = None
    weight_column: ColumnKey | None = None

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

        def rows_of(agent: str) -> list[Numbers]:
            weights = self.weights and own_path(self.weights, agent)
            return self._benefits(own_path(path, agent), weights, catalogue).rows()

        def share(placement: Placement, agents: Collection[int]) -> SetFunction:
            return function_of([part for a in agents for part in rows_of(placement.agents[a])])

        # Weights are each agent's own affair, but not whether its numbers are benefits.
        fingerprint = digest(catalogue, "distances") if self.distances else digest(catalogue)
        return Instance(catalogue, catalogue, share, True, True, fingerprint)

    def _check(self, place: str) -> None:
        path = self.benefit or self.distances
        if self.benefit and self.distances:
            raise InputError(place, "it has both benefit and distances", "Keep one of them")
        if not path and (key := next((key for key in _TABLE_KEYS if getattr(self, key)), None)):
            named = key if key == "weights" else f"a {key}"
            raise InputError(place, f"it has {named} but no benefit", "Add benefit or distances")
        self._check_table_keys(place, "benefit or distances", bool(path), is_live=False)
        if self.radius and not self.distances:
            raise InputError(f"{place}.radius", "it applies to distances alone", "Remove it")
        if self.decay == "linear" and not self.radius:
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
        quantity: Quantity = "distance" if self.distances else "benefit"
        roles = "client", "site", "value", *(() if weights else ["weight"])
        pairs = read_pairs(path, catalogue, quantity, self.options(roles))
        if weights:
            is_whole = path == (self.benefit or self.distances) or weights != self.weights
            listed = read_weights(weights, "client", self.client_column, self.weight_column)
            pairs = _weighed(pairs, listed, weights, is_whole)
        if self.distances:
            pairs = _served(pairs, self.radius, self.decay == "linear", path)
        return pairs.weighed()


def _weighed(pairs: Pairs, weights: dict[str, float], path: Path, is_whole: bool) -> Pairs:
    """Unless the table `is_whole`, the weights may be those of other agents' clients too."""
    if pairs.weights is not None:
        raise InputError(path, "the distances have a column of weights too", "Keep one of the two")
    if lacking := [client for client in pairs.clients if client not in weights]:
        alike = lookalikes(lacking, weights)
        remedy = f"Spell {alike} alike" if alike else "Add a row for each client"
        raise InputError(path, f"it lacks {listing(lacking)}", remedy)
    if is_whole and (spare := sorted(weights.keys() - set(pairs.clients))):
        leave_note(path, f"clients that no site serves are left out: {listing(spare)}")
    return pairs._replace(weights=np.array([weights[client] for client in pairs.clients], float))


def _served(pairs: Pairs, radius: float | None, is_linear: bool, path: Path) -> Pairs:
    """Turn distances into benefits."""
    reach = radius or pairs.largest()
    if far := np.array(pairs.clients, object)[~pairs.clients_within(reach)].tolist():
        leave_note(path, f"no site is within {reach:g} of {listing(far)}")
    if not radius:
        weights = np.ones(len(pairs.clients)) if pairs.weights is None else pairs.weights
        known = sum(int(np.isfinite(distances).sum()) for distances in pairs.values())
        what = "the longest distance"
        if gaps := len(pairs.clients) * len(pairs.sites) - known:
            # Then reaching one more client is worth more than all distances together.
            lightest = weights.min(initial=np.inf, where=weights > 0)
            reach = (reach or 1) * (float(np.ceil(weights.sum() / lightest)) + 1)
            what = f"what {count(gaps, 'pair')} with no way count as"
        leave_note(
            path,
            f"a benefit is {what}, {reach:,.12g}, less the client's own distance. So the weighted"
            f" sum of the distances is {reach * weights.sum():,.12g} less the value",
        )
    if radius and not is_linear:
        return pairs.mapped(lambda distances: (distances <= reach).astype(float))
    return pairs.mapped(lambda distances: np.maximum(reach - distances, 0))


def function_of(parts: Sequence[Numbers]) -> SetFunction:
    """Return the function of all these clients' benefits together."""
    if len(matrices := [part for part in parts if not isinstance(part, Entries)]) == len(parts):
        return FacilityLocation(np.vstack(matrices) if parts[1:] else matrices[0])
    whole = Entries.stacked(
        [part if isinstance(part, Entries) else Entries.of(part) for part in parts]
    )
    if whole.shape[0] * whole.shape[1] <= max(SMALL_CELLS, len(whole.values) / FULL_SHARE):
        return FacilityLocation(whole.dense())
    return SparseFacilityLocation(whole)


def _from_one_file(benefits: Pairs) -> Instance:
    def share(placement: Placement, agents: Collection[int]) -> SetFunction:
        return function_of(benefits.rows(np.isin(placement.agents_of(benefits.clients), [*agents])))

    sites, capabilities = benefits.sites, Capabilities(WholeFunction())
    return Instance(sites, sites, share, True, True, benefits.fingerprint(), capabilities)


def generate(clients: int, sites: int, seed: int) -> Pairs:
    """Place all at random in the unit square. A site is worth 100 nearby, and 0 from 0.5 away."""
    points = generator(seed, "facility").random((clients + sites, 2))
    across, down = (points[:clients, None, axis] - points[clients:, axis] for axis in (0, 1))
    matrix = np.rint(np.maximum(100 - 200 * np.sqrt(across**2 + down**2), 0))
    return Pairs(
        numbered("c", clients), numbered("s", sites), [Block(slice(0, clients), lambda: matrix)]
    )
