"""Real agents on networks that lose packets, for tests and for benchmarks/bad_network.py."""

import time

from tests.processes import Served
from tests.testbed.rack import Rack

NINE_SENSORS = {"topology": "grid:3x3", "workload": {"kind": "sensing", "sensors": 9}, "k": 4}


def under_loss(probability, protocol, **rest):
    """The arguments of `document`, with loss through tc on all links."""
    fault = {"kind": "loss", "via": "tc", "probability": probability}
    return NINE_SENSORS | {"protocol": protocol, "fault": [fault], **rest}


def six_machines(folder, stack, loss, transport=None):
    """A row of agents with keys, whose machines lose this share of what arrives."""
    rack = Rack(folder, stack, "abcdef").write()
    rack.agentd("keys")
    for machine in rack.machines.values():
        machine.drop(loss, transport)
    return rack


def serve_once(rack, stack):
    """The seconds until all daemons have exited, and each one's exit status and result."""
    started_at, daemons = time.monotonic(), []
    for name, machine in rack.machines.items():
        daemons.append(Served(rack.launch, name, "--once", prefix=machine.prefix))
        stack.callback(daemons[-1].close)
    endings = [one.finish() for one in daemons]
    return time.monotonic() - started_at, endings
