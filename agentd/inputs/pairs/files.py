"""The choice between the wide and the long form, and checks of the whole table."""

from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing
from agentd.inputs.names import lookalikes
from agentd.inputs.options import Cases, Options, needs_keys
from agentd.inputs.pairs.blocks import IF_MISSING, Numbers, Pairs, Quantity, require_room
from agentd.inputs.pairs.long import SITES, read_long
from agentd.inputs.pairs.wide import read_wide
from agentd.inputs.readings.far import is_usual_code
from agentd.inputs.tables import Rule, open_table
from agentd.maths.sparse_facility import Entries

RULE = Rule(["client", "clients", "id", "name", "index"], "ask")
# Among more places, half a matrix of distances is not looked for.
MOST_PLACES = 5000


def read_pairs(
    path: Path,
    catalogue: tuple[str, ...] | None = None,
    quantity: Quantity = "benefit",
    options: Options = Options(),  # noqa: B008 (it is frozen)
) -> Pairs:
    """With a catalogue, the result has its sites, in its order."""
    with open_table(path, RULE, options) as table:
        is_long = table.header.find("site", *SITES) is not None or "value" in options.roles
        pairs = (read_long if is_long else read_wide)(table, quantity)
        if not options.keeps_codes:
            _refuse_code(pairs, quantity, options, path)
        if not options.keeps_codes and quantity == "distance":
            _refuse_half(pairs, path)
        if catalogue is None and not pairs.clients:
            raise InputError(path, "there is no client", "Add rows below the header")
    return pairs if catalogue is None else _with_sites(pairs, catalogue, quantity, path)


def _refuse_code(pairs: Pairs, quantity: Quantity, options: Options, path: Path) -> None:
    """Only a large number can be a code for a gap, since a negative one is refused anyway."""
    if is_usual_code(code := pairs.largest()) and 0 < pairs.largest(below=code) < code / 4:
        cases: Cases = {"If it is a gap": options.also_missing(code), "If real": {"missing": []}}
        raise needs_keys(path, f"{code:.12g} lies far above every other {quantity}", cases)


def _refuse_half(pairs: Pairs, path: Path) -> None:
    """Distances among the same places are often written for one direction alone."""
    places = {name: n for n, name in enumerate(dict.fromkeys([*pairs.clients, *pairs.sites]))}
    if not 3 <= len(places) <= min(len(pairs.clients) + 1, len(pairs.sites) + 1, MOST_PLACES):
        return
    is_given = np.zeros((len(places), len(places)), bool)
    site_of = np.array([places[site] for site in pairs.sites])
    for clients, read in pairs.blocks:
        entries = block if isinstance(block := read(), Entries) else Entries.of(block)
        known = np.isfinite(entries.values) & (entries.values > 0)
        is_given[entries.clients[known] + clients.start, site_of[entries.sites[known]]] = True
    if (is_given != is_given.T).sum() == len(places) * (len(places) - 1):
        problem = "one triangle of the matrix is empty, so each distance goes only one way"
        details = "If there is really no way back:", "    missing = []"
        raise InputError(path, problem, "Fill in the mirror image of each distance", details)


def _with_sites(pairs: Pairs, catalogue: tuple[str, ...], quantity: Quantity, path: Path) -> Pairs:
    column = {site: number for number, site in enumerate(catalogue)}
    if strays := [site for site in pairs.sites if site not in column]:
        alike = lookalikes(strays, catalogue)
        remedy = f"Spell {alike} alike" if alike else "Add those sites to it"
        raise InputError(path, f"the catalogue lacks {listing(strays)}", remedy)
    places = np.array([column[site] for site in pairs.sites], np.int64)
    if not isinstance(pairs.blocks[0].read(), Entries):
        require_room(len(pairs.clients) * len(catalogue), path)

    def move(numbers: Numbers, _: slice) -> Numbers:
        shape = numbers.shape[0], len(catalogue)
        if isinstance(numbers, Entries):
            return numbers._replace(shape=shape, sites=places[numbers.sites])
        whole = np.full(shape, IF_MISSING[quantity])
        whole[:, places] = numbers
        return whole

    return pairs.changed(move)._replace(sites=catalogue)
