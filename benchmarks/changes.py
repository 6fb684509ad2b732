"""What each change of a running rack costs, by the holding files of its hosts. Run it as root.

python -m benchmarks.changes
"""

import argparse
import contextlib
import itertools
import tempfile
from pathlib import Path

from tests.testbed import changing
from tests.testbed.rack import WHEELS, Rack

# Each with the hosts and the k that it leaves, and what is wrong with host c meanwhile.
CHANGES = [
    ("upgrade from 0.2.0", "abc", 4, None),
    ("add a host", "abcd", 4, None),
    ("raise k", "abcd", 5, None),
    ("remove a host", "abc", 5, None),
    ("raise k, with a host unplugged", "abc", 6, "unplugged"),
    ("deploy again, with it back", "abc", 6, None),
    ("raise k, with its ssh blocked", "abc", 7, "no ssh"),
]


def measure(rack: Rack, protocol: str) -> None:
    rack.write(changing.on("abc"), protocol=protocol, k=4)
    changing.deploy_release(rack, "0.2.0")
    changing.until_held(rack, before := 4)
    for name, hosts, k, trouble in CHANGES:
        changing.set_cable(rack, "c", trouble != "unplugged")
        rack.write(changing.on(hosts), protocol=protocol, k=k)
        if trouble == "unplugged":  # What the cable costs is not the change's.
            rack.agentd("status", status=None)
            rack.agentd("deploy", "--dry-run")
        elif trouble:
            rack.laptop.run(f"ip rule add to {rack.machines['c'].ip} ipproto tcp dport 22 prohibit")
        with changing.watching(rack) as samples:
            rack.agentd("deploy", "--wheels", WHEELS, status=int(bool(trouble)))
            changing.until_held(rack, k)
        counts = [(t, changing.total(held)) for t, held in samples]
        # An online protocol lets a slot go for a moment whenever it moves it.
        least = min(before, counts[0][1]) - (protocol == "trial")
        short = sum(b - a for (a, held), (b, _) in itertools.pairwise(counts) if held < least)
        most = max(held for _, held in counts)
        print(f"{protocol:7} {name:32} {short:4.1f} s short, at most {most} of {k}", flush=True)
        before = k


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--protocols", nargs="+", default=["trial", "greedy"])
    for protocol in parser.parse_args().protocols:
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            measure(Rack(Path(folder), stack, "abcd").start_sshd(), protocol)


if __name__ == "__main__":
    main()
