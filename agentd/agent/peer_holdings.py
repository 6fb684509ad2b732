"""What an agent with no views holds. It goes by name, and needs no lease."""

from collections.abc import Collection

from agentd.agent.context import Context
from agentd.events import HoldEvent


class PeerHoldings:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.elements = list(context.state.holding)
        self.sizes: list[float] | None = None
        """Where files have sizes, these are in the order of the elements."""

    def hold(self, elements: list[str], sizes: list[float] | None = None) -> None:
        if (elements, sizes) != (self.elements, self.sizes):
            self.elements, self.sizes = elements, sizes
            self.announce()

    def announce(self) -> None:
        context, state = self._context, self._context.state
        held = context.config.hooks.act_on(self.elements)
        described = context.config.hooks.describe(held)
        context.journal.record(HoldEvent(held, None, sizes=self.sizes, **described))
        sized = zip(self.elements, self.sizes or (), strict=False)
        learned = {element: {"size": size} for element, size in sized}
        if (state.holding, state.learned) != (self.elements, learned):
            state.holding, state.learned = self.elements, learned
            context.checkpointer.save_soon()

    def keep_only(self, keepable: Collection[str]) -> None:
        """Let go of all that is not among these. `owner/` stands for all of that owner's."""
        sites, named = self._context.config.sites, set(keepable)
        whole = tuple(named.intersection(f"{name}/" for name in sites.names)) if sites else ()
        kept = [
            place
            for place, element in enumerate(self.elements)
            if element in named or element.startswith(whole)
        ]
        sizes = self.sizes and [self.sizes[place] for place in kept]
        self.hold([self.elements[place] for place in kept], sizes)
