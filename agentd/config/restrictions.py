"""`constraint.required` and `constraint.excluded`, held against the workload's elements."""

from typing import TYPE_CHECKING

from agentd.errors import InputError, listing, suggestion
from agentd.maths.restrictions import Restrictions
from agentd.workloads.base import Instance
from agentd.workloads.capabilities import Stepwise
from agentd.workloads.constraints import Constraint
from agentd.workloads.locality import Locality

if TYPE_CHECKING:
    from agentd.config.launch import Launch


def numbered(constraint: Constraint, instance: Instance) -> Restrictions:
    """The files of an open catalogue have no numbers, and are left out."""
    if not constraint.is_restricted:
        return Restrictions()
    numbers = {name: number for number, name in enumerate(instance.elements)}
    lists = constraint.required_names, constraint.excluded_names
    return Restrictions(*(tuple(numbers[x] for x in names if x in numbers) for names in lists))


def require_known(constraint: Constraint, instance: Instance, place: str) -> None:
    required, excluded = constraint.required_names, constraint.excluded_names
    if Stepwise in instance.capabilities:
        problem = "robots choose anew at each step, so no move can be required or excluded"
        raise InputError(place, problem, "Remove those keys, and put obstacles on the map")
    if both := sorted(set(required) & set(excluded)):
        raise InputError(place, f"it requires and excludes {listing(both)}", "Keep one of the two")
    locality, known = instance.capabilities.get(Locality), set(instance.elements)
    caches = tuple(instance.elements) if locality and locality.is_open else ()
    for key, names in (("required", required), ("excluded", excluded)):
        for name in names:
            if (not name.startswith(caches) or name in known) if caches else name not in known:
                choices = [f"{cache}FILE" for cache in caches] or instance.elements
                problem = f"there is no element {name!r}"
                raise InputError(f"{place}.{key}", problem, suggestion(name, choices))


def require_room(launch: "Launch") -> None:
    """It reads every agent's rows of the constraint's table."""
    names = launch.constraint.required_names
    if locality := launch.locality:
        room = dict.fromkeys(range(len(locality.owners)), float(locality.capacity))
        for owner, choice in map(locality.split, names):
            # Live input has not yet told any size.
            room[owner] -= 1 if locality.sizes is None else locality.sizes.get(choice, 0)
        fits = min(room.values()) >= 0
    else:
        fits = launch.matroid.allows(launch.restrictions.required)
    if not fits:
        problem = f"the constraint does not allow {listing(names)}" + " together" * (len(names) > 1)
        remedy = "Require fewer, or allow more"
        raise InputError(f"{launch.path}: constraint.required", problem, remedy)
