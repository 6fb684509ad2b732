import pytest

from agentd.mesh.views import View
from tests import storm


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(25, 75, 25))]
)
def test_after_any_storm_the_answer_is_right(first):
    assert not [failure for seed in range(first, first + 25) if (failure := storm.weather(seed))]


def test_a_failure_gives_the_command_that_replays_it(monkeypatch, tmp_path):
    monkeypatch.setattr(View, "is_majority", True)
    seed, failure = next((n, failure) for n in range(500) if (failure := storm.weather(n)))
    assert f"python -m tests.storm --seed {seed}" in failure
    assert storm.weather(seed, keep=tmp_path) == failure
    assert (tmp_path / "events.jsonl").exists()
