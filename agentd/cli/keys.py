"""`agentd keys`."""

from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.console import print_pairs
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.launch import load_launch
from agentd.daemon.keys import OPERATOR_FILE, PUBLIC_FILE, key_folder, make_keys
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
) -> None:
    """Make lasting keys for the operator and the agents. No key is ever replaced."""
    launch = load_launch(spec, overrides or ())
    folder = out or key_folder(launch)
    new = make_keys(launch.topology, folder)
    lines = [
        ("folder", str(folder)),
        ("new keys", listing(new) or "none; every agent has one"),
        ("next", f"give each machine {PUBLIC_FILE}, and the .secret files of its own agents only"),
        ("keep", f"{OPERATOR_FILE} here: status, collect and stop need it, and no agent does"),
    ]
    if folder != key_folder(launch):
        lines.append(("then", "name that folder with keys under [run]"))
    print_pairs(lines)
