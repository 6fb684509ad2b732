"""From what an agent's owners have chosen to what it holds, and back from its command's reports."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from agentd.agent.context import Context
from agentd.agent.failures import Failures
from agentd.agent.peer_holdings import PeerHoldings
from agentd.protocols.owner import Local


class Acting:
    def __init__(self, context: Context, owners: Sequence[Local], holdings: PeerHoldings) -> None:
        assert context.config.sites
        self._context, self._sites = context, context.config.sites
        self._owners, self._holdings = owners, holdings
        for local in owners if context.config.run.on_change_reports else ():
            local.terms.expect_sizes()
        self._resume()
        self._failures = {local.me: Failures(local) for local in owners}
        self.on_elsewhere: Callable[[list[str]], None] | None = None
        """This is told what other agents' owners hold, of those that are partners."""
        self._acted_on: object = None
        self._holders: object = None

    def take_report(self, failed: Collection[str], sizes: Mapping[str, float]) -> list[str]:
        """The command could not act on some elements, and has found the sizes of some.

        Return those that are no elements of this agent's.
        """
        strays, now = dict.fromkeys([*failed, *sizes]), self._context.host.now()
        for local in self._owners:
            prefix = f"{self._sites.names[local.me]}/"
            own = {name: name.removeprefix(prefix) for name in strays if name.startswith(prefix)}
            for element in own.keys() & sizes.keys():
                # Even an empty file takes some room, and a size of 0 would mean that it has none.
                local.terms.on_size(own[element], sizes[element] or 1)
            if barred := [own[element] for element in failed if element in own]:
                self._failures[local.me].add(barred, now)
            strays = {name: None for name in strays if name not in own}
        self._context.clock.wake()
        return list(strays)

    def refresh(self, now: float) -> None:
        for failures in self._failures.values():
            failures.refresh(now)

    def act(self) -> None:
        """A large holding takes long to go through, so that is done only if it may have changed."""
        owners = self._owners
        if self._acted_on != [(local.settled, local.terms.sizes_version) for local in owners]:
            for local in owners:
                if local.terms.sizes(()) is not None and not local.fits(local.settled):
                    local.hold(local.best(dict.fromkeys(local.settled, 1)))  # A file has grown.
            self._holdings.hold(*self._chosen())
            self._acted_on = [(local.settled, local.terms.sizes_version) for local in owners]
        if self._holders == (holders := [local.holders for local in owners]):
            return
        self._holders = holders
        for local, own in zip(owners, holders, strict=True):
            local.terms.on_holders(own)
        if self.on_elsewhere:
            mine = {local.me for local in owners}
            heard = {n: held for own in holders for n, held in own.items() if n not in mine}
            self.on_elsewhere([name for n in sorted(heard) for name in self.elements(n, heard[n])])

    def _resume(self) -> None:
        """Each owner takes up as much of what the last process held as still fits."""
        sites, state, holdings = self._sites, self._context.state, self._holdings
        if self._context.config.hooks.step_seconds:
            # What was held is a move that has been made. Since then the agent has stayed.
            stayed = self._context.config.hooks.take_step(state.step, ())
            holdings.elements = self.elements(self._owners[0].me, [stayed] if state.step else [])
            return
        for local in self._owners:
            local.required = tuple(choice for owner, choice in sites.required if owner == local.me)
            local.excluded = {choice for owner, choice in sites.excluded if owner == local.me}
            prefix = f"{sites.names[local.me]}/"
            had = {
                element.removeprefix(prefix): state.learned.get(element, {}).get("size", 0)
                for element in state.holding
                if element.startswith(prefix)
            }
            local.terms.pin_sizes({choice: size for choice, size in had.items() if size > 0})
            local.hold(local.best({choice: 1 for choice in had if local.size(choice)}))
        holdings.elements, holdings.sizes = self._chosen()

    def _chosen(self) -> tuple[list[str], list[float] | None]:
        """Return the elements that all the owners have chosen, and their sizes if they have any."""
        elements, all_sizes = list[str](), None
        for local in self._owners:
            elements += self.elements(local.me, local.settled)
            if (sizes := local.terms.sizes(local.settled)) is not None:
                local.terms.pin_sizes(sizes)
                all_sizes = [*(all_sizes or ()), *sizes.values()]
        return elements, all_sizes

    def elements(self, owner: int, choices: Iterable[str]) -> list[str]:
        return [f"{self._sites.names[owner]}/{choice}" for choice in choices]
