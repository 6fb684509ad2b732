"""A reader of the holding files never sees more than the constraint allows."""

import json
import resource
import time

import pytest

from tests.processes import PATIENCE_SECONDS

pytestmark = [pytest.mark.long, pytest.mark.processes]

RESTLESS = """
import agentd

class Restless(agentd.OnlineProtocol):
    async def on_tick(self, live, element):
        if not live.holds(element):
            await live.swap(element, live.random_member(element))
"""


def holders(paths):
    """At one instant: between two passes that agree."""
    while True:
        first, now = [path.read_text() if path.exists() else "{}" for path in paths], time.time()
        if first == [path.read_text() if path.exists() else "{}" for path in paths]:
            files = map(json.loads, first)
            return [one["agent"] for one in files if one.get("elements") and one["expires"] > now]


@pytest.mark.parametrize("has_full_disk", [False, True])
@pytest.mark.parametrize("hand_overs", [200, pytest.param(1000, marks=pytest.mark.slow)])
def test_hand_overs_show_no_overlap(testbed, has_full_disk, hand_overs):
    (testbed.folder / "restless.py").write_text(RESTLESS)
    (testbed.folder / "b.csv").write_text("client,a,b,c\nu,1,1,1\n")
    run = {"rate": 100, "lease": 0.5, "holding_file": "{agent}.json"}
    workload = {"kind": "facility", "benefit": "b.csv"}
    testbed.write("abc", protocol="restless.py:Restless", workload=workload, k=1, run=run)
    daemons = {name: testbed.serve(name) for name in "abc"}
    paths = [testbed.folder / f"{name}.json" for name in daemons]

    def leave_room(size):
        pid = daemons["b"].process.pid
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    last, count, deadline = None, 0, time.monotonic() + 2 * PATIENCE_SECONDS
    while count < hand_overs:
        now = holders(paths)
        assert len(now) <= 1
        assert time.monotonic() < deadline
        if now and now != last:
            last, count = now, count + 1
            # The disk fills up while the file names an element.
            if has_full_disk and (now == ["b"] or count % 100 == 0):
                leave_room(0 if count % 100 > 50 else resource.RLIM_INFINITY)
    warnings = [one["message"] for one in daemons["b"].logged("warning")]
    assert any("cannot write" in message for message in warnings) == has_full_disk
