"""An agent as a member of views. It decides afresh in each, until it is stopped."""

import asyncio
from collections.abc import Callable

import numpy as np

from agentd.agent.context import Context
from agentd.agent.offline import Offline
from agentd.agent.online import Online
from agentd.agent.role import Role
from agentd.events import DecideEvent, ViewEvent, WaitingEvent
from agentd.mesh.host import Host, sleep_until
from agentd.mesh.mesh import Mesh
from agentd.mesh.node import Node
from agentd.mesh.reliable.links import Links
from agentd.mesh.views import View


class Member(Role):
    links: Links

    def __init__(
        self, context: Context, network: Host, incarnation: int, on_ready: Callable[[], None]
    ) -> None:
        super().__init__(context, on_ready)
        self._holdings = context.holdings
        self._decider = (Online if context.config.protocol.is_online else Offline)(context)
        self._mesh = Mesh(
            network,
            context.journal,
            context.config.identity,
            incarnation,
            context.state.view,
            context.clock,
            self._decider.rng_for_view,
            self._on_node,
        )
        self.links = self._mesh.links
        self._is_leaving = False

    def resume(self, promised_until: float | None) -> None:
        self._holdings.inherit_promises(promised_until)
        self._holdings.announce()

    def start(self) -> None:
        host, run = self._context.host, self._context.config.run
        timeout = run.failure_timeout if self._context.begun.is_set() else run.join_timeout
        host.call_at(host.now() + timeout, self._mesh.views.start_without_missing)
        self._mesh.start()

    def reconsider(self) -> None:
        """An online protocol needs no new view, since it sees new data in its readings."""
        if self._task and not self._context.config.protocol.is_online:
            self._mesh.views.renew()

    def set_able(self, is_able: bool) -> None:
        views = self._mesh.views
        if is_able != views.is_able and self._holdings.has_leases:
            views.is_able = is_able
            views.renew()

    def current_decision(self) -> DecideEvent | None:
        return self._decider.current_decision()

    async def drain(self) -> None:
        """Wait until the neighbours have what they were sent."""
        self._leave()
        host, timing = self._context.host, self._context.config.identity.timing
        deadline = host.now() + 2 * timing.silence
        while not self.links.are_drained() and host.now() < deadline:
            await sleep_until(host, host.now() + timing.quick_beat)

    def stop(self) -> None:
        self._leave()
        self._mesh.stop()

    def release(self, keepable: list[str] | None) -> None:
        self._holdings.release(keepable)

    def promises(self) -> dict[str, float]:
        return self._holdings.promises()

    def _leave(self) -> None:
        self.cancel()
        self._is_leaving = True

    def _on_node(self, node: Node | None) -> None:
        self.cancel()
        if node is None or self._is_leaving:
            return
        self._context.journal.record(self._event_of(node.view))
        if node.view.started:
            self._context.state.view = node.view.wave[0]
            self._context.checkpointer.save()
            self._on_ready()
            self._task = asyncio.create_task(self._run(node))

    def _event_of(self, view: View) -> ViewEvent | WaitingEvent:
        names = self._context.config.identity.names
        absent = np.flatnonzero(~view.present.mask(len(names))).tolist()
        missing = [names[agent] for agent in absent]
        if not view.started:
            return WaitingEvent(missing)
        cut = [[names[a], names[b]] for a, b in view.cut]
        unable = [names[agent] for agent in view.unable]
        return ViewEvent(view.name, names[view.root], missing, cut, unable)

    async def _run(self, node: Node) -> None:
        await self._context.begun.wait()
        try:
            await self._decider.run(node, self._mesh.views.renew)
        except Exception as error:
            await self._context.back_off(error)
            self._mesh.views.renew()
