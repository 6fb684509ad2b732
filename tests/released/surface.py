"""Every name that users can write, from whichever agentd is imported."""

import dataclasses
import inspect

import typer

import agentd
from agentd.cli.app import make_app
from agentd.config import launch, loading, topology
from agentd.config.faults import FAULTS
from agentd.config.run import Run
from agentd.sweep import plan


def surface():
    return sorted({*_commands(typer.main.get_command(make_app()), "agentd"), *_keys(), *_python()})


def _commands(command, words):
    yield words
    for place, parameter in enumerate(command.params):
        is_flag = parameter.param_type_name == "option"
        yield from (f"{words} {one}" for one in (parameter.opts if is_flag else [f"#{place}"]))
    for name, one in getattr(command, "commands", {}).items():
        yield from _commands(one, f"{words} {name}")


def _keys():
    tables = {
        "launch": loading._LaunchFile,
        "run": Run,
        "topology": topology._TopologyFile,
        "agents": topology.Entry,
        "sweep": plan._SweepFile,
        "plot": plan.Plot,
    }
    for table, (_, kinds) in (launch.TABLES | {"fault": ("kind", FAULTS)}).items():
        tables |= {f"{table} {name}": kind for name, kind in kinds.items()}
    for table, kind in tables.items():
        yield f"[{table}]"
        yield from (f"[{table}] {key}" for key in kind.known_keys())


def _python():
    for name in agentd.__all__:
        yield f"agentd.{name}"
        found = getattr(agentd, name)
        # Users never make a Live.
        if inspect.isfunction(found) or (dataclasses.is_dataclass(found) and name != "Live"):
            for place, one in enumerate(inspect.signature(found).parameters.values()):
                yield f"agentd.{name}({place}: {one.name})"
        if inspect.isclass(found):
            yield from (f"agentd.{name}.{one}" for one in DOCUMENTED if hasattr(found, one))


DOCUMENTED = (
    *("exchange", "total", "best", "combine", "announce", "tick"),
    *("holds", "random_member", "swap", "switch"),
    *("elements", "value", "share", "monotone", "submodular"),
    *("run", "on_tick", "constraints", "needs_monotone", "needs_whole"),
)
