"""`agentd fault add`, `list` and `clear`."""

import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from agentd.cli.console import complain, exit_naming, print_json, print_pairs
from agentd.cli.options import AsJson, LaunchSpec, Overrides, Take
from agentd.config.faults import FAULTS, Churn, LinkFault, Medium, Planned, aim, require_consistent
from agentd.config.topology import Topology
from agentd.errors import InputError, listing
from agentd.settings import parse_choice
from agentd.testbed.deployed import load_deployed, locate_deployed

FORMAT = 1
_FLAGS = {"links": "--link", "agents": "--agent"}
_KINDS = {name: kind for name, kind in FAULTS.items() if not issubclass(kind, Medium | Churn)}

commands = typer.Typer(
    help="Impair a testbed's links, and kill or pause its agents.", no_args_is_help=True
)


@commands.command()
def add(
    spec: LaunchSpec,
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"One of {', '.join(_KINDS)}.")],
    links: Annotated[
        list[str] | None,
        typer.Option("--link", metavar="A,B", help="Two neighbours. Repeatable; by default all."),
    ] = None,
    one_way: Annotated[bool, typer.Option("--one-way", help="Only from A to B.")] = False,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="NAME",
            help="Kill, pause: whom. Partition: one side of the cut. Repeatable.",
        ),
    ] = None,
    probability: Annotated[float | None, typer.Option(help="Loss, duplicate: 0 to 1.")] = None,
    burst_seconds: Annotated[
        float | None, typer.Option(help="Loss: the mean length of a burst.")
    ] = None,
    ms: Annotated[float | None, typer.Option(help="Delay: milliseconds each way.")] = None,
    jitter_ms: Annotated[
        float | None, typer.Option(help="Delay: how far it varies, in ms.")
    ] = None,
    kbit: Annotated[float | None, typer.Option(help="Rate: kilobits a second.")] = None,
    seconds: Annotated[
        float, typer.Option("--for", metavar="SECONDS", help="Then each host ends it by itself.")
    ] = 600,
    overrides: Overrides = None,
    take: Take = False,
) -> None:
    """Begin a fault now, on all the hosts that it concerns or on none."""
    from agentd.testbed.faults import Timed, add_rules, check_rules, rules_for
    from agentd.testbed.operators import require_rack
    from agentd.testbed.ssh import require_hosts

    topology = (launch := locate_deployed(spec, overrides or ())).topology
    if not 0 < seconds <= 1e9:
        raise InputError("--for", f"{seconds:g} is not allowed", "Give a number above 0")
    table = {
        "links": [_pair(link, topology) for link in links] if links else None,
        "one_way": one_way or None,
        "agents": agents,
        "probability": probability,
        "burst_seconds": burst_seconds,
        "ms": ms,
        "jitter_ms": jitter_ms,
        "kbit": kbit,
    }
    planned = _plan(kind, {key: table[key] for key in table if table[key] is not None}, topology)
    name = secrets.token_hex(3)
    rate = load_deployed(spec, overrides or ()).run.rate if burst_seconds else 0
    rules = rules_for([Timed(name, planned, 0, seconds, rate)], topology, require_hosts(topology))
    require_rack(launch, rules, take, is_guest=True)
    if failures := check_rules(rules) or add_rules(rules, name):
        exit_naming(failures)
    arcs = [(topology.names[a], topology.names[b]) for a, b in sorted(planned.arcs)]
    targets = _arrows(arcs) or listing(topology.names[agent] for agent in sorted(planned.agents))
    print_pairs([(name, f"{kind} on {targets}, for {seconds:g} s")])


@commands.command("list")
def list_all(spec: LaunchSpec, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Show the faults that the hosts have, now or ahead."""
    from agentd.testbed.faults import list_rules
    from agentd.testbed.host.tc import Impairment
    from agentd.testbed.ssh import require_hosts

    listed = list_rules(require_hosts(locate_deployed(spec, overrides or ()).topology))
    faults: dict[str, dict[str, Any]] = {}
    for host, rule in ((host, rule) for host, rules in listed.results.items() for rule in rules):
        if rule.get("is_gone"):
            problem = f"the rules of {rule['name']} have been removed from its kernel"
            print_pairs([("warning", f"{host.destination}: {problem}")], err=True)
        if rule.get("is_gone") or rule.get("arcs") == []:
            continue
        impairment = Impairment(*rule.get("impairment", ()))
        effects = {key: amount for key, amount in impairment._asdict().items() if amount}
        ends_in = rule["until"] and round(rule["until"], 1)
        times = {"begins_in": round(max(rule["at"], 0), 1), "ends_in": ends_in}
        fault = {"kind": rule["kind"], "effects": effects, **times, "links": [], "agents": []}
        for key in ("links", "agents"):
            faults.setdefault(rule["name"], fault)[key] += rule.get(key, [])
        if "found" in rule:
            faults[rule["name"]].setdefault("found", {})[host.destination] = rule["found"]
    if as_json:
        print_json({"format": FORMAT, "faults": faults})
    else:
        print_pairs([(name, _describe(faults[name])) for name in faults] or [("faults", "none")])
    exit_naming(listed.failures)


@commands.command()
def clear(
    spec: LaunchSpec,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="From `fault list`. By default, all.")
    ] = None,
    overrides: Overrides = None,
    take: Take = False,
) -> None:
    """End faults now."""
    from agentd.testbed.faults import clear_rules
    from agentd.testbed.operators import require_rack
    from agentd.testbed.ssh import require_hosts

    hosts = require_hosts((launch := locate_deployed(spec, overrides or ())).topology)
    require_rack(launch, hosts, take, is_guest=True)
    cleared = clear_rules(hosts, name)
    names = sorted({fault for on_host in cleared.results.values() for fault in on_host})
    if name and not names and not cleared.failures:
        complain(f"no host has a fault {name!r}. See `agentd fault list`.")
        raise typer.Exit(2)
    print_pairs([("cleared", listing(names) or "nothing")])
    exit_naming(cleared.failures)


def _plan(kind: str, table: dict[str, Any], topology: Topology) -> Planned:
    if kind in FAULTS.keys() - _KINDS:
        problem = f"a {kind} fault cannot be added to a run"
        raise InputError("fault add", problem, "Put it in the launch file, and deploy that")
    for key in table:
        if kind in FAULTS and key not in FAULTS[kind].known_keys():
            flag = _FLAGS.get(key, f"--{key.replace('_', '-')}")
            raise InputError(flag, f"a {kind} fault has no such setting", "Leave it out")
    if kind in ("partition", "kill", "pause") and "agents" not in table:
        whom = "on one side of the cut" if kind == "partition" else f"to {kind}"
        raise InputError("--agent", "it is missing", f"Name the agents {whom}")
    prefix = "--" if kind in FAULTS else ""
    fault = parse_choice(
        _KINDS, "kind", {**table, "kind": kind, "via": "tc"}, Path("fault add"), prefix
    )
    require_consistent(fault, "fault add: ")
    return aim(fault, topology, "--link" if isinstance(fault, LinkFault) else "--agent")


def _pair(link: str, topology: Topology) -> tuple[str, str]:
    """Split A,B at the comma that leaves known agents, since names may have commas too."""
    pairs = [(link[:at], link[at + 1 :]) for at, sign in enumerate(link) if sign == ","]
    if not pairs:
        raise InputError(f"--link {link}", "this is not two agents", "Write it like pi1,pi2")
    return max(pairs, key=lambda pair: sum(name in topology.numbers for name in pair))


def _describe(fault: dict[str, Any]) -> str:
    if found := fault.get("found"):
        rules = "; ".join(f"{host} has {listing(found[host])}" for host in found)
        return f"{rules}. No timer ends these, so run `agentd fault clear`"
    effects = ", ".join(f"{key} = {amount:g}" for key, amount in fault["effects"].items())
    begins = f"begins in {fault['begins_in']:g} s, " if fault["begins_in"] else ""
    what = f"{fault['kind']} ({effects})" if effects else fault["kind"]
    targets = _arrows(fault["links"]) or listing(fault["agents"])
    return f"{what} on {targets}; {begins}ends in {fault['ends_in']:g} s"


def _arrows(arcs: Sequence[Sequence[str]]) -> str:
    return listing(f"{a} -> {b}" for a, b in arcs)
