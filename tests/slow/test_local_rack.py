"""`local` on a rack."""

import pytest

from tests.testbed.changing import holdings, on, until_held
from tests.testbed.rack import Rack, needs_root

pytestmark = needs_root


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).start_sshd().preinstall()


def test_caches_take_a_new_capacity_and_collect_has_what_they_hold_and_a_bound(rack):
    def deploy(capacity, *flags, **run):
        workload = {"kind": "caching", "capacity": capacity}
        rack.write(on("abc"), protocol="local", workload=workload, k=None, run=run)
        rack.agentd("deploy", *flags)

    deploy(2)
    until_held(rack, 6)
    deploy(3, "--wait", duration=6)
    result = rack.json("collect")
    assert sorted(result["selection"]) == sorted(
        x for held in holdings(rack).values() for x in held
    )
    assert (len(result["selection"]), result["unheard"]) == (9, {})
    assert 0.95 * result["bound"] <= result["value"] <= result["bound"]
