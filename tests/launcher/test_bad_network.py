"""Real agents under heavy loss, and without UDP. benchmarks/bad_network.py times them."""

import pytest

from agentd.testbed.host.bpf import UDP
from tests.launcher.lossy import NINE_SENSORS, serve_once, six_machines, under_loss
from tests.processes import run
from tests.support import sim
from tests.testbed.rack import needs_root

pytestmark = [pytest.mark.long, pytest.mark.processes, needs_root]


def test_losing_half_of_all_packets_changes_no_answer_and_ends_no_link(tmp_path):
    outcome = run(tmp_path, **under_loss(0.5, "greedy"), flags=["--netns"])
    assert outcome.result["selection"] == sim(**NINE_SENSORS).result["selection"]
    assert outcome.links_lost() == []


@pytest.mark.parametrize(("loss", "transport"), [(0.3, None), (1, UDP)], ids=["lossy", "no UDP"])
def test_daemons_join_and_finish_on_a_network_that_was_bad_before(tmp_path, stack, loss, transport):
    rack = six_machines(tmp_path, stack, loss, transport)
    a, b, *_ = rack.machines.values()
    assert a.datagram_loss_to(b, b.ip, 7400, 2000) == pytest.approx(loss, abs=0.05)
    _, endings = serve_once(rack, stack)
    expected = sim("path:6").result["selection"]
    assert [(status, result["selection"]) for status, result in endings] == [(0, expected)] * 6
