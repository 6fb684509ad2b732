"""An agent as a member of views. It decides afresh in each, until it is stopped."""

import asyncio
from collections.abc import Callable

import numpy as np

from agentd.agent.context import Context
from agentd.agent.offline import Offline
from agentd.agent.online import Online
from agentd.agent.planner import Planner
from agentd.mesh.host import Event, Host, sleep_until
from agentd.mesh.mesh import Mesh
from agentd.mesh.node import Node
from agentd.mesh.views import View
from agentd.protocols.base import OnlineProtocol
from agentd.workloads.motion import Motion


class Member:
    def __init__(
        self, context: Context, network: Host, incarnation: int, on_ready: Callable[[], None]
    ) -> None:
        self._context = context
        self._on_ready = on_ready
        config = context.config
        self._is_online = isinstance(config.protocol, OnlineProtocol)
        offline = Planner if Motion in config.capabilities else Offline
        self._decider = (Online if self._is_online else offline)(context)
        self._mesh = Mesh(
            network,
            context.journal,
            config.identity,
            incarnation,
            context.state.view,
            context.clock,
            self._decider.rng_for_view,
            self._on_node,
        )
        self.links = self._mesh.links
        self._task: asyncio.Task[None] | None = None
        self._is_leaving = False

    def start(self) -> None:
        host, run = self._context.host, self._context.config.run
        timeout = run.failure_timeout if self._context.begun.is_set() else run.join_timeout
        host.call_at(host.now() + timeout, self._mesh.views.start_without_missing)
        if calibrator := self._decider.calibrator:
            calibrator.start()
        self._mesh.start()

    def reconsider(self) -> None:
        """Decide again on new data. An online protocol sees that in its readings."""
        if self._task and not self._is_online:
            self._mesh.views.renew()

    def set_able(self, is_able: bool) -> None:
        views = self._mesh.views
        if is_able != views.is_able and self._context.holdings.has_leases:
            views.is_able = is_able
            views.renew()

    def current_decision(self) -> Event | None:
        return self._decider.current_decision()

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()
            self._task = None

    def leave(self) -> None:
        self.cancel()
        self._is_leaving = True

    async def drain(self) -> None:
        """Until neighbours have what they were sent."""
        host, timing = self._context.host, self._context.config.identity.timing
        deadline = host.now() + 2 * timing.silence
        while not self.links.are_drained() and host.now() < deadline:
            await sleep_until(host, host.now() + timing.quick_beat)

    def stop(self) -> None:
        if last := self.current_decision():
            self._context.host.record(last)
        if calibrator := self._decider.calibrator:
            calibrator.stop()
        self.leave()
        self._mesh.stop()

    def _on_node(self, node: Node | None) -> None:
        self.cancel()
        if node is None or self._is_leaving:
            return
        self._record_view(node.view)
        if node.view.started:
            self._context.state.view = node.view.wave[0]
            self._context.checkpointer.save()
            self._on_ready()
            self._task = asyncio.create_task(self._run(node))

    def _record_view(self, view: View) -> None:
        names, record = self._context.config.identity.names, self._context.journal.record
        missing = [names[one] for one in np.flatnonzero(~view.present.mask(len(names))).tolist()]
        if view.started:
            cut = [[names[a], names[b]] for a, b in view.cut]
            more = {"unable": [names[agent] for agent in view.unable]} if view.unable else {}
            record("view", view=view.name, root=names[view.root], missing=missing, cut=cut, **more)
        else:
            record("waiting", missing=missing)

    async def _run(self, node: Node) -> None:
        context = self._context
        await context.begun.wait()
        try:
            await self._decider.run(node, self._mesh.views.renew)
        except Exception as error:
            context.record_error(error)
            await sleep_until(context.host, context.host.now() + context.config.run.failure_timeout)
            self._mesh.views.renew()
