"""Acting on a decision: holding this agent's part of the selection."""

from collections.abc import Callable, Sequence

from agentd.agent.brief import Brief
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.mesh.lease import Promises
from agentd.mesh.lockstep import Lockstep


class Holdings:
    def __init__(
        self, brief: Brief, host: Host, journal: Journal, keep: Callable[[list[str]], None]
    ) -> None:
        self._brief = brief
        self._host = host
        self._journal = journal
        self._keep = keep
        self._promises = Promises(host, brief.run.lease_seconds, len(brief.seat.names))
        self._elements: list[str] = []
        self._expires: float | None = None

    def hold(self, elements: list[str], expires: float | None) -> None:
        self._elements, self._expires = elements, expires if elements else None
        self._journal.record("hold", elements=elements, expires=self._expires)
        self._keep([] if expires else elements)

    async def act(
        self, channel: Lockstep, selection: Sequence[int], on_done: Callable[[], None]
    ) -> None:
        """Hold until cancelled. `on_done` is called once every member has the decision."""
        brief = self._brief
        mine = [brief.elements[e] for e in selection if brief.owners[e] == brief.seat.me]
        if not brief.matroid.binding:
            self._change(mine, None)
        elif not channel.view.is_majority:
            self._change([], None)
        else:
            # What stays selected is not dropped in between, so a new view need not cause a blip.
            alive = self._expires is not None and self._expires > self._host.now()
            self._change([name for name in self._elements if name in mine and alive], self._expires)
            holders = set(brief.owners[list(selection)].tolist())
            is_first = True
            async for expires in self._promises.grants(channel, holders):
                self._renew(mine, expires)
                if is_first:
                    is_first = False
                    on_done()
        await channel.total(0)
        on_done()

    def _change(self, elements: list[str], expires: float | None) -> None:
        if elements != self._elements:
            self.hold(elements, expires)

    def _renew(self, mine: list[str], expires: float) -> None:
        if mine and expires > self._host.now():
            self.hold(mine, expires)
        elif mine:
            message = "the lease ran out before it arrived; on a network this slow, raise run.lease"
            self._journal.warn("lease", message)
