"""An agent inside the user's program. docs/own-program.md describes it.

The agent has a thread and a loop of its own. So it shares no signal, timer or exception handler
with the program, and a program that blocks does not look dead to the neighbours.
"""

import asyncio
import contextlib
import os
import threading
import time
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent import futures
from functools import partial
from pathlib import Path
from typing import Any

from agentd.config.loading import LaunchSource, load_source
from agentd.daemon import service
from agentd.daemon.daemon import Cause, Daemon
from agentd.daemon.program import Holding, Program
from agentd.results.result import ResultData
from agentd.worker import call_in_loop


class _AgentThread(service.Lifecycle):
    program: Program
    name_place = "name"

    def __init__(self, serve: Callable[[service.Lifecycle], tuple[Cause, ResultData]]) -> None:
        self.program, self.started_at = Program(), time.monotonic()
        self._started = futures.Future[None]()
        self._ended = futures.Future[tuple[Cause, ResultData]]()
        self._attached: tuple[asyncio.AbstractEventLoop, Daemon] | None = None
        self._is_leaving = False
        self._thread = threading.Thread(target=self._run, args=[serve], name="agentd", daemon=True)

    async def start(self) -> None:
        self._thread.start()
        await _settled(self._started)
        self._started.result()

    async def stop(self) -> None:
        self._is_leaving = True
        if attached := self._attached:
            loop, daemon = attached
            call_in_loop(loop, partial(daemon.end, "terminated"))
        await _settled(self._ended)
        self._thread.join()

    def observe(self, state: Mapping[str, Any]) -> None:
        assert self._attached
        _, daemon = self._attached
        daemon.observe(state)

    def raise_failure(self) -> None:
        cause, result = self._ended.result()
        if cause == "failed":
            raise RuntimeError(f"the agent has failed: {result['reason']}")

    def attach(self, daemon: Daemon) -> None:
        self._attached = asyncio.get_running_loop(), daemon
        if self._is_leaving:  # The program was cancelled while the launch was being read.
            daemon.end("terminated")

    def on_started(self) -> None:
        self._started.set_result(None)

    def _run(self, serve: Callable[[service.Lifecycle], tuple[Cause, ResultData]]) -> None:
        try:
            self._ended.set_result(serve(self))
        except BaseException as error:  # Even a plug-in's SystemExit is for the thread that waits.
            self._ended.set_exception(error)
        self.program.close()
        if not self._started.done():
            self._started.set_exception(self._ended.exception())


async def _settled(future: futures.Future[Any]) -> None:
    """Wait for another thread's outcome. To cancel the wait leaves that thread alone."""
    loop, is_done = asyncio.get_running_loop(), asyncio.Event()
    future.add_done_callback(lambda _: call_in_loop(loop, is_done.set))
    await is_done.wait()


class RunningAgent:
    """An agent that `agentd.serve` has started. Any thread may use it."""

    def __init__(self, thread: _AgentThread) -> None:
        self._thread = thread

    @property
    def holding(self) -> Holding:
        return self._thread.program.poll()

    def holdings(self) -> AsyncIterator[Holding]:
        """Give the present holding, and then each change. To ask for the next confirms the last."""
        return self._thread.program.holdings()

    def events(self) -> AsyncIterator[dict[str, Any]]:
        return self._thread.program.events()

    def observe(self, /, **state: Any) -> None:
        """Update the agent's state. Bad state raises `InputError`, and changes nothing."""
        self._thread.observe(state)


@contextlib.asynccontextmanager
async def serve(
    launch: LaunchSource,
    name: str,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
) -> AsyncIterator[RunningAgent]:
    """Be the agent of this name for as long as the block lasts, as `agentd serve` would be."""
    options = service.ServeOptions(Path(out) if out else None)
    load = partial(load_source, launch, changes)
    thread = _AgentThread(partial(service.serve, load, str(name), options=options))
    try:
        await thread.start()
        yield RunningAgent(thread)
    finally:
        await thread.stop()
    thread.raise_failure()
