"""Which packets a tc fault hits under `run --netns`. As root:  python -m benchmarks.tc_links"""

import contextlib
import itertools

from agentd.launcher.netns import Namespaces
from tests.support import document, load
from tests.testbed.rack import Machine

FAULT = {"kind": "loss", "via": "tc", "probability": 0.1, "links": [["0", "1"]], "one_way": True}
PORTS = {"link": 7400, "control": 8400, "ssh": 22}
PROBES, DATAGRAMS = 2000, 20_000


def main() -> None:
    with contextlib.ExitStack() as stack:
        network = Namespaces(load(document("ring:3", fault=[FAULT])), stack)
        network.shape(0)
        print(f"{FAULT}\nShare lost of {PROBES} connection attempts, and of {DATAGRAMS} datagrams")
        machines = [Machine(namespace, None) for namespace in network.namespaces]
        for a, b in itertools.permutations(range(3), 2):
            caller, ip = machines[a], network.addresses[b].host
            lost = (
                f"{to} {caller.loss_to(ip, port, PROBES):5.1%}"
                f" {caller.datagram_loss_to(machines[b], ip, port, DATAGRAMS):5.1%}"
                for to, port in PORTS.items()
            )
            print(f"{a} -> {b}", *lost, sep="   ")


if __name__ == "__main__":
    main()
