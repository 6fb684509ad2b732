"""`agentd serve`."""

import contextlib
import logging
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
import uvloop

from agentd.agent.config import AgentConfig
from agentd.cli import STARTED_AT
from agentd.cli.console import EXIT_STATUS, INTERRUPTED, finish
from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.config.launch import load_launch
from agentd.config.topology import Address
from agentd.daemon import daemon
from agentd.daemon.deployment import read_run_id, read_unreached
from agentd.daemon.folder import StateFolder, claimed_state, require_own_holding_file
from agentd.daemon.keys import load_keyring, make_loopback_keys
from agentd.daemon.logs import configure_log, log_note
from agentd.daemon.recorder import Recorder, claimed_output
from agentd.daemon.volatile import memory_path
from agentd.errors import listing
from agentd.results.result import ResultData, Setup
from agentd.streams import ERRORS, OUTPUT, never_blocking


class LogLevel(StrEnum):
    debug, info, warning, error = "debug", "info", "warning", "error"


def serve(
    spec: LaunchSpec,
    name: Annotated[str, typer.Option("--id", metavar="NAME", help="Which agent this is.")],
    once: Annotated[bool, typer.Option("--once", help="Exit when all have the answer.")] = False,
    overrides: Overrides = None,
    out: Out = None,
    as_json: AsJson = False,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep state, history and holding here. By default, in --out."
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Listen here, not on the topology's address."),
    ] = None,
    log_level: Annotated[
        LogLevel, typer.Option(case_sensitive=False, help="Log only what is at least this grave.")
    ] = LogLevel.info,
) -> None:
    """Be one agent. It stays up, and decides again whenever agents come or go."""
    configure_log(logging.getLevelNamesMapping()[log_level.upper()])
    with never_blocking(ERRORS):
        cause, result = _serve(spec, name, once, overrides or (), out, state, listen)
    status = {"interrupted": INTERRUPTED, "terminated": 0}.get(cause, EXIT_STATUS[result["status"]])
    is_signalled = cause in ("interrupted", "terminated")
    with never_blocking(OUTPUT) if is_signalled else contextlib.nullcontext():
        finish(result, as_json, status)


def _serve(
    spec: str,
    name: str,
    once: bool,
    overrides: Sequence[str],
    out: Path | None,
    state: Path | None,
    listen: str | None,
) -> tuple[daemon.Cause, ResultData]:
    launch = load_launch(spec, overrides)
    launch.topology.require_plain_names()
    topology, me = launch.topology, launch.topology.number(name, "--id")
    address = Address.parse(listen, "--listen") if listen else topology.address(me)
    addresses = {other: topology.address(other) for other in topology.neighbours[me]}
    daemon.require_descriptors(len(addresses))
    require_own_holding_file(launch.run, name, inputs := launch.inputs())
    run_id, unreached = read_run_id(launch.path), read_unreached(launch.path)
    config = AgentConfig.of(launch, me, True, run_id, unreached.reserve, unreached.absent)
    if new := make_loopback_keys(launch, address):
        log_note(name, f"made keys for {listing(new)} in {launch.key_folder}")
    keyring = load_keyring(launch, me, address)
    setup, document = Setup.of(launch, "serve"), launch.document
    rank = topology.rank_on_host(me) if launch.run.metrics_per_host else None
    for note in setup.notes:
        log_note(name, note)
    del launch  # It has the other agents' data.

    if not config.run_id and any(plan.agents or plan.fault.via == "tc" for plan in config.faults):
        log_note(name, "serve leaves kill, pause and tc faults to `run` and `deploy`", "warning")

    with contextlib.ExitStack() as stack:
        files = StateFolder(told_copy=memory_path((config.folder, name, address)))
        if folder := state or out:
            files = stack.enter_context(claimed_state(folder, name, inputs))
        out = out and stack.enter_context(claimed_output(out, name, inputs))
        machine = daemon.MachineConfig(address, addresses, keyring, files, document, rank)
        recorder = Recorder(setup, name, out, STARTED_AT, is_endless=not once)
        cause = uvloop.run(daemon.serve(config, machine, recorder.record, once))
        return cause, recorder.close(cause)
