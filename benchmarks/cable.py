"""How soon two daemons resume after their cable was out. As root:  python -m benchmarks.cable"""

import argparse
import contextlib
import tempfile
import time
from pathlib import Path

from tests.processes import Served
from tests.testbed.rack import Rack


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="how long the cable is out")
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    # Pulled at the board, its link goes down. Pulled further away, nothing tells it.
    cuts = {"at the board": ("down", "up"), "beyond the switch": ("nomaster", "master hub")}

    with contextlib.ExitStack() as stack:
        rack = Rack(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack, "ab").write()
        rack.agentd("keys")
        a, b = (Served(rack.launch, name, prefix=one.prefix) for name, one in rack.machines.items())
        stack.callback(a.close)
        stack.callback(b.close)
        a.expect("done")
        for where, (out, back) in [*cuts.items()] * options.repeats:
            rack.switch.run(f"ip link set to-b {out}")
            time.sleep(options.seconds)
            a.expect("view", missing=["b"])
            returned_at = time.monotonic()
            rack.switch.run(f"ip link set to-b {back}")
            a.expect("link", up=True)
            linked = time.monotonic() - returned_at
            a.expect("decide")
            decided = time.monotonic() - returned_at
            print(
                f"out {where}: link up after {linked:.2f} s, decided after {decided:.2f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
