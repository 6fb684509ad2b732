"""`agentd check`."""

import shutil
from collections.abc import Iterator, Mapping

from agentd.cli.console import layouts, print_pairs
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.idle_faults import idle_faults
from agentd.config.launch import Launch
from agentd.config.loading import load_launch
from agentd.daemon.keys import public_keys
from agentd.errors import InputError, count, listing
from agentd.extras import missing_extra
from agentd.inputs.notes import Notebook
from agentd.maths.arrays import generator
from agentd.maths.blackbox import counterexamples
from agentd.workloads.capabilities import Claims, OwnConstraint
from agentd.workloads.custom import guarded

SAMPLES = 500


def check(spec: LaunchSpec, overrides: Overrides = None) -> None:
    """Validate a launch file, and start nothing. Show how each file that it names is read."""
    with Notebook().open() as on_launch_file:
        launch = load_launch(spec, overrides or ())
    launch.topology.require_plain_names()
    launch.check_data()
    topology, keys = launch.topology, public_keys(launch)
    notes = dict.fromkeys([*on_launch_file.notes, *topology.notes, *launch.notebook.private_notes])
    listed = launch.listed
    is_open = listed is launch and launch.locality and launch.locality.is_open
    size = f"{count(len(topology.names), 'agent')}, {count(len(topology.links), 'link')}"
    print_pairs(
        [
            ("status", f"ok: {launch.path}"),
            ("topology", size),
            *_tables(launch),
            *_behaviour(launch),
            ("elements", "an open catalogue" if is_open else f"{len(listed.instance.elements):,}"),
            ("faults", listing(planned.fault.kind for planned in launch.faults) or "none"),
            ("keys", f"for {count(len(keys), 'agent')}" if keys else "none stored"),
            *_check_claims(listed),
            *layouts(launch.notebook),
            *(("note", note) for note in notes),
            *(("warning", warning) for warning in _warnings(launch)),
        ]
    )


def _tables(launch: Launch) -> Iterator[tuple[str, str]]:
    settings = launch.settings()
    if workload := settings.get("workload"):
        # Most of its defaults are a generator's, which a data file replaces.
        given = {key: workload[key] for key in workload if key in launch.document["workload"]}
        yield "workload", _inline(given)
    is_from_workload = OwnConstraint in launch.instance.capabilities
    kind = {"kind": "partition, from the workload"} if is_from_workload else {}
    yield "constraint", _inline(settings["constraint"] | kind)
    yield "protocol", _inline(settings["protocol"])


def _behaviour(launch: Launch) -> Iterator[tuple[str, str]]:
    if launch.protocol.is_online:
        yield "decides", "all the time, from readings: the agents' own measurements of the value"
    elif launch.protocol.needs_views:
        yield "decides", "anew in each view: a group of agents that can reach each other"
    else:
        return
    # An agent goes by the constraint as it alone knows it.
    if launch.matroid_of([0]).spans_agents:
        seconds = launch.run.lease_seconds
        yield "holds", f"on a lease: an agent lets go unless that is renewed within {seconds:g} s"


def _warnings(launch: Launch) -> Iterator[str]:
    """These are no errors, since they may be fine on the agents' own machines or under `serve`."""
    run = launch.run
    yield from idle_faults(launch)
    if run.metrics and (missing := missing_extra("metrics", "run.metrics")):
        yield str(missing)
    for program in (run.on_change or ())[:1]:
        if not shutil.which(launch.path.parent.absolute() / program if "/" in program else program):
            yield f"run.on_change: this machine has no program {program}"


def _inline(table: Mapping[str, object]) -> str:
    (_, kind), *rest = table.items()
    return ", ".join(
        [str(kind), *(f"{key} = {str(v).lower() if isinstance(v, bool) else v}" for key, v in rest)]
    )


def _check_claims(launch: Launch) -> Iterator[tuple[str, str]]:
    """Look for counter-examples. One to what the workload claims outright is bad input."""
    if not (claims := launch.instance.capabilities.get(Claims)):
        return
    names, place = launch.instance.elements, f"{launch.path}: workload"
    function, rng = launch.share(range(len(launch.topology.names))), generator(launch.seed, "check")
    fall, rise = guarded(lambda: counterexamples(function, len(names), SAMPLES, rng), place)

    def adding(element: int, to: list[int], gain: float) -> str:
        return (
            f"adding {names[element]} to {{{listing((names[e] for e in to), 30)}}} gains {gain:g}"
        )

    examples = (
        fall and adding(fall.element, fall.larger, fall.later_gain),
        rise and f"{adding(*rise[:3])}, but {adding(rise.element, rise.larger, rise.later_gain)}",
    )
    for word, claim, example in zip(
        ("monotone", "submodular"), (claims.monotone, claims.submodular), examples, strict=True
    ):
        if example and claim:
            raise InputError(
                place, f"f is not {word}: {example}", f"Mend it, or set {word} to false"
            )
        verdict = f"no counter-example in {SAMPLES} samples"
        if word == "submodular" and claim is None:
            verdict += "; if it is, set submodular to true for a bound"
        yield word, f"no: {example}" if example else verdict
