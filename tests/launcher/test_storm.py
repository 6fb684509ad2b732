import pytest

from agentd.mesh.lease import Promises
from agentd.mesh.views import View
from tests import storm
from tests.storm_churn import churn


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(25, 75, 25))]
)
def test_after_any_storm_the_answer_is_right(first):
    assert not [failure for seed in range(first, first + 25) if (failure := storm.weather(seed))]


@pytest.mark.long
def test_a_failure_gives_the_command_that_replays_it(monkeypatch, tmp_path):
    monkeypatch.setattr(View, "majority", 1)
    seed, failure = next((n, failure) for n in range(500) if (failure := storm.weather(n)))
    assert f"python -m tests.storm --seed {seed}" in failure
    assert storm.weather(seed, keep=tmp_path) == failure
    assert (tmp_path / "events.jsonl").exists()


@pytest.mark.long
def test_the_dense_schedules_catch_a_view_that_waits_for_one_backer_too_few(monkeypatch):
    honest = Promises.acquire

    def hasty(promises, channel, holders, backers, on_free):
        is_offline = len(holders) < len(channel.view.present)
        return honest(promises, channel, holders, max(backers - is_offline, 1), on_free)

    def all_seeds():
        for seed in range(1000):
            churn(seed)

    monkeypatch.setattr(Promises, "acquire", hasty)
    with pytest.raises(AssertionError, match="an invariant is broken: constraint"):
        all_seeds()
