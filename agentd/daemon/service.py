"""One agent, from its launch to its result. `agentd serve` and `agentd.serve` both run this."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgspec

from agentd.agent.config import AgentConfig
from agentd.config.launch import Launch
from agentd.config.plugins import label
from agentd.config.topology import Address
from agentd.daemon.daemon import Cause, Daemon, MachineConfig
from agentd.daemon.deployment import read_run_id, read_unreached
from agentd.daemon.descriptors import require_descriptors
from agentd.daemon.folder import StateFolder, claimed_state, require_own_holding_file
from agentd.daemon.keys import load_keyring, make_loopback_keys
from agentd.daemon.logs import log_note
from agentd.daemon.program import Program
from agentd.daemon.recorder import Recorder, claimed_output
from agentd.daemon.volatile import memory_path
from agentd.errors import listing
from agentd.events import BeginEvent, DoneEvent, Event
from agentd.results.result import ResultData, Setup

# The agents of one program import their plug-ins and make their keys in turn.
_LOADING = threading.Lock()


class Lifecycle:
    """This starts and stops an agent: signals and systemd do, or else the user's program."""

    program: Program | None = None
    started_at: float
    name_place: str
    """Messages name this as the place where the agent's name was given."""

    def new_loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.new_event_loop()

    def attach(self, daemon: Daemon) -> None:
        """This is called in the agent's loop, before the agent starts."""

    def on_started(self) -> None: ...

    def on_stopping(self) -> None: ...

    def pulse(self) -> None:
        """This is called now and then while the stop waits for the user's command."""


class ServeOptions(NamedTuple):
    """These are the options of `agentd serve`. A program gives only `out`."""

    out: Path | None = None
    state: Path | None = None
    listen: str | None = None
    once: bool = False


def serve(
    load: Callable[[], Launch], name: str, lifecycle: Lifecycle, options: ServeOptions
) -> tuple[Cause, ResultData]:
    """Run the agent on a loop of its own in this thread, until something ends it."""
    out, state, listen, once = options
    with _LOADING:
        launch = load()
        launch.topology.require_plain_names()
        topology, me = launch.topology, launch.topology.number(name, lifecycle.name_place)
        address = Address.parse(listen, "--listen") if listen else topology.address(me)
        addresses = {other: topology.address(other) for other in topology.neighbours[me]}
        require_descriptors(len(addresses))
        require_own_holding_file(launch.run, name, inputs := launch.inputs())
        run_id, unreached = read_run_id(launch.path), read_unreached(launch.path)
        config = AgentConfig.of(
            launch, me, True, run_id, unreached.reserve, unreached.absent, bool(lifecycle.program)
        )
        if new := make_loopback_keys(launch, address):
            log_note(name, f"made keys for {listing(new)} in {launch.key_folder}")
    keyring = load_keyring(launch, me, address)
    setup = Setup.of(launch, "serve")
    document = msgspec.to_builtins(launch.document, enc_hook=label)  # A program may give classes.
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
        machine = MachineConfig(address, addresses, keyring, files, document, rank)
        recorder = Recorder(setup, name, out, lifecycle.started_at, is_endless=not once)
        with asyncio.Runner(loop_factory=lifecycle.new_loop) as runner:
            cause = runner.run(_run(config, machine, recorder, lifecycle, once))
        return cause, recorder.close(cause)


async def _run(
    config: AgentConfig,
    machine: MachineConfig,
    recorder: Recorder,
    lifecycle: Lifecycle,
    once: bool,
) -> Cause:
    """Run until the agent is ended; or, if `once`, until all in the view have the answer."""
    is_endless = config.protocol.is_timed and not config.duration

    def record(event: Event) -> None:
        recorder.record(event)
        if once and isinstance(event, BeginEvent) and not is_endless:
            due = daemon.now() + (config.duration or 0) + config.run.timeout
            daemon.call_at(due, lambda: daemon.end("timeout"))
        elif once and isinstance(event, DoneEvent):
            daemon.end("finished")

    lifecycle.attach(daemon := Daemon(config, machine, record, lifecycle.program))
    with daemon.running(gated=False, pulse=lifecycle.pulse) as agent:
        lifecycle.on_started()
        cause = await daemon.ended
        lifecycle.on_stopping()
        if cause == "finished":
            await agent.role.drain()
    return cause
