"""A robot of a local protocol. It makes the move that it has chosen when a step's time is up."""

import math

from agentd.agent.context import Context
from agentd.agent.local_holdings import LocalHoldings
from agentd.protocols.site import Local
from agentd.workloads.motion import Motion, MovingTerms


class Steps:
    def __init__(self, context: Context, local: Local, holdings: LocalHoldings) -> None:
        assert isinstance(local.terms, MovingTerms)
        self._context = context
        self._local = local
        self._holdings = holdings
        self._terms = local.terms
        self._motion = context.config.capabilities[Motion]
        self.seconds = self._motion.local_step_seconds(context.config.run.rate)
        state = context.state
        state.position = state.position or self._motion.starts[context.config.identity.me]
        self._terms.place(state.step, state.position)
        # What was held is a move that has been made. Since then the robot has stayed.
        local.hold(())
        holdings.take({local: [self._terms.after(())[0]] if state.step else []})

    def begin(self) -> None:
        """Steps taken stand, so a robot that was restarted goes on from its last."""
        context = self._context
        taken = context.state.step * self.seconds
        context.epoch = min(context.epoch, context.host.now() - taken)
        self._context.record_position()

    def next_at(self) -> float:
        """In the run's time."""
        step = self._context.state.step
        return (step + 1) * self.seconds if step < self._motion.steps else math.inf

    def catch_up(self, t: float) -> bool:
        """Whether a step was due. In those that it has missed, it has stayed."""
        if t < self.next_at():
            return False
        state, local = self._context.state, self._local
        state.step = min(max(int(t / self.seconds), state.step + 1), self._motion.steps)
        move, state.position = self._terms.after(local.held)
        self._terms.place(state.step, state.position)
        local.hold(())
        self._holdings.take({local: [move]})
        self._holdings.announce()  # A move is told even if it is the same as the last.
        self._context.checkpointer.save()
        self._context.record_position()
        return True
