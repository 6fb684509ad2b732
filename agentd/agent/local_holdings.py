"""What an agent of a local protocol holds. It goes by name, and needs no lease."""

from collections.abc import Mapping, Sequence

from agentd.agent.context import Context
from agentd.agent.holdings import SAVE_SECONDS
from agentd.protocols.site import Local


class LocalHoldings:
    def __init__(self, context: Context, names: Sequence[str], owners: Sequence[Local]) -> None:
        """Each owner takes up as much of what the last process held as still fits."""
        self._context = context
        self._prefixes = {local.me: f"{names[local.me]}/" for local in owners}
        self.elements: list[str] = []
        self._sizes: list[float] | None = None
        state = context.state
        for local in owners:
            prefix = self._prefixes[local.me]
            had = {x.removeprefix(prefix): x for x in state.holding if x.startswith(prefix)}
            sizes = {one: state.learned.get(had[one], {}).get("size", 0) for one in had}
            local.terms.recall({one: size for one, size in sizes.items() if size > 0})
            local.hold(local.best({one: 1 for one in had if local.terms.size(one)}))
        self.take({local: local.held for local in owners})

    def hold(self, choices: Mapping[Local, Sequence[str]]) -> None:
        if self.take(choices):
            self.announce()

    def announce(self) -> None:
        context, state, sizes = self._context, self._context.state, self._sizes
        more = state.whereabouts() | ({} if sizes is None else {"sizes": sizes})
        context.journal.record("hold", elements=self.elements, expires=None, **more)
        learned = {x: {"size": size} for x, size in zip(self.elements, sizes or (), strict=False)}
        if (state.holding, state.learned) != (self.elements, learned):
            state.holding, state.learned = self.elements, learned
            context.checkpointer.save_soon(SAVE_SECONDS)

    def release(self, keepable: list[str] | None) -> None:
        """At the stop: let go of all that is not among these. `owner/` stands for all of its."""
        if keepable is None:
            return
        named, whole = set(keepable), tuple(set(self._prefixes.values()).intersection(keepable))
        kept = [n for n, one in enumerate(self.elements) if one in named or one.startswith(whole)]
        if len(kept) < len(self.elements):
            self.elements = [self.elements[n] for n in kept]
            self._sizes = self._sizes and [self._sizes[n] for n in kept]
            self.announce()

    def inherit_promises(self, until: float | None) -> None:
        """There are no leases to back."""

    def promises(self) -> dict[str, float]:
        return {}

    def take(self, choices: Mapping[Local, Sequence[str]]) -> bool:
        """With no event. Returns whether that is a change."""
        before = self.elements, self._sizes
        self.elements = [self._prefixes[one.me] + x for one in choices for x in choices[one]]
        self._sizes = None
        for local, held in choices.items():
            if (sizes := local.terms.sizes(held)) is not None:
                local.terms.recall(sizes)
                self._sizes = [*(self._sizes or ()), *sizes.values()]
        return before != (self.elements, self._sizes)
