"""What a daemon with two neighbours costs once it has decided:  python -m benchmarks.idle"""

import contextlib
import tempfile
import time
from pathlib import Path

import psutil

from tests.processes import Testbed, agentd

SECONDS = 30


def main() -> None:
    with contextlib.ExitStack() as stack:
        testbed = Testbed(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack).write()
        agentd("keys", testbed.launch, check=True)
        _, middle, _ = (testbed.serve(name, "--out", testbed.folder / name) for name in "abc")
        middle.expect("done")
        process = psutil.Process(middle.process.pid)
        process.cpu_percent()
        time.sleep(SECONDS)
        print(
            f"{process.memory_info().rss / 1e6:.1f} MB RSS, {process.cpu_percent():.1f}% of a core"
        )


if __name__ == "__main__":
    main()
