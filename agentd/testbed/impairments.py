"""What a fault with `via = "tc"` asks of a kernel."""

from agentd.config.faults import Delay, Duplicate, Fault, Loss, Rate
from agentd.testbed.host.tc import Impairment


def impairment_of(fault: Fault) -> Impairment:
    match fault:
        case Delay(ms=ms, jitter_ms=jitter_ms):
            return Impairment(delay_ms=ms, jitter_ms=jitter_ms)
        case Loss(probability=probability):
            return Impairment(loss=probability)
        case Duplicate(probability=probability):
            return Impairment(duplicate=probability)
        case Rate(kbit=kbit):
            return Impairment(kbit=kbit)
    return Impairment(loss=1)
