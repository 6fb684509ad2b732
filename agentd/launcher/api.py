"""Runs from Python."""

import contextlib
import os
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from agentd.config.faults import refuse_tc
from agentd.config.launch import Launch
from agentd.config.loading import LaunchSource, load_source
from agentd.events import Event, as_dict
from agentd.launcher import simulator
from agentd.launcher.order import LAUNCHER, encode_order
from agentd.results.conclusion import conclude
from agentd.results.folder import begin_run, claimed_for_run
from agentd.results.output import read_output, write_output
from agentd.results.tracker import RunTracker

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class Result:
    """The outcome of a run. The fields are the keys of result.json that are used most."""

    status: Literal["ok", "partial", "timeout", "failed"]
    reason: str | None
    participants: list[str]
    selection: list[str]
    value: float | None
    bound: float | None
    mean_value: float | None
    settled_value: float | None
    data: dict[str, Any] = field(repr=False)
    """All of result.json."""
    events: list[dict[str, Any]] = field(repr=False)
    held_value: float | None = None
    held_share: float | None = None


def simulate(
    launch: LaunchSource, changes: Mapping[str, Any] | None = None, *, out: Folder | None = None
) -> Result:
    """Run the agents in virtual time, as `agentd sim` does.

    `launch` is a path, a bundled name, or the content of a launch file as a dict, whose paths are
    relative to the current folder. `changes` is like `--set`: `{"constraint.k": 3}`.
    """
    loaded, events, stop = _load(launch, changes), list[Event](), threading.Event()
    refuse_tc(loaded.faults, loaded.path)
    tracker = RunTracker(loaded.topology.names, events.append)
    # This needs a thread, because a notebook's own event loop is already running in this one.
    with _output(out, loaded, "sim"), ThreadPoolExecutor(1) as thread:
        try:
            ending = thread.submit(simulator.simulate, loaded, tracker, stop.is_set).result()
        finally:
            stop.set()
        data, timeline = conclude(loaded, "sim", tracker, ending, events)
        if out:
            write_output(Path(out), data, timeline)
    return as_result(data, timeline)


def run(
    launch: LaunchSource, changes: Mapping[str, Any] | None = None, *, out: Folder | None = None
) -> Result:
    """Run every agent as a process on this machine, as `agentd run` does. See `simulate`."""
    from agentd.launcher.processes import require_runnable  # A simulation has no use for sockets.

    require_runnable(loaded := _load(launch, changes))
    with tempfile.TemporaryDirectory(prefix="agentd-") as scratch:
        folder = Path(out or scratch)
        order = encode_order(loaded.document, loaded.path, folder, False)
        with _output(out, loaded, "run"):
            subprocess.run(LAUNCHER, input=order, text=True, check=True)
            return as_result(*read_output(folder))


@contextlib.contextmanager
def _output(out: Folder | None, launch: Launch, by: str) -> Iterator[None]:
    with claimed_for_run(Path(out), launch) if out else contextlib.nullcontext():
        if out:
            begin_run(Path(out), launch, by)
        yield


def _load(source: LaunchSource, changes: Mapping[str, Any] | None) -> Launch:
    (launch := load_source(source, changes)).check_data()
    return launch


def as_result(data: dict[str, Any], events: list[Event]) -> Result:
    values: dict[str, Any] = {key.name: data.get(key.name) for key in fields(Result)}
    values.update(data=data, events=list(map(as_dict, events)))
    return Result(**values)
