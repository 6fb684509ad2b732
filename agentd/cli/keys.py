"""`agentd keys`."""

from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.console import print_pairs
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.loading import load_launch
from agentd.daemon.keys import OPERATOR_FILE, PUBLIC_FILE, make_keys, rotate_keys, secret_path
from agentd.errors import listing


def keys(
    spec: LaunchSpec,
    overrides: Overrides = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Their folder. By default run.keys, or keys/ by the launch."
        ),
    ] = None,
    rotate: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help='Replace this agent\'s key, or that of "operator".'),
    ] = None,
) -> None:
    """Make lasting keys for the operator and the agents. Only --rotate replaces one."""
    launch = load_launch(spec, overrides or ())
    folder, names = out or launch.key_folder, launch.topology.names
    if rotate:
        rotate_keys(launch.topology, folder, rotate := list(dict.fromkeys(rotate)))
        then = f"run `agentd deploy`, or hand out {PUBLIC_FILE} and the new secret, and restart"
        print_pairs([("folder", str(folder)), ("replaced", listing(rotate)), ("next", then)])
        return
    new = make_keys(launch.topology, folder)
    lacking = [name for name in names if not secret_path(folder, name).exists()]
    lines = [
        ("folder", str(folder)),
        ("new keys", listing(new) or ("none" if lacking else "none; every agent has one")),
        ("next", f"give each machine {PUBLIC_FILE}, and the .secret files of its own agents only"),
        ("keep", f"{OPERATOR_FILE} here: status, collect and stop need it, and no agent does"),
    ]
    if lacking:
        problem = f"the secret of {listing(lacking)} is not here, and deploy needs it"
        lines.append(("warning", f"{problem}. To replace a key, use --rotate NAME"))
    if folder != launch.key_folder:
        lines.append(("then", "name that folder with keys under [run]"))
    print_pairs(lines)
