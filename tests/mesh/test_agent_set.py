from hypothesis import given
from hypothesis import strategies as st

from agentd.mesh.agent_set import AgentSet

SETS = st.sets(st.integers(0, 70)) | st.builds(range, st.integers(0, 70))


@given(SETS, SETS)
def test_it_behaves_as_a_set_does(some, others):
    ours = AgentSet.of(some)
    assert (list(ours), len(ours), ours) == (sorted(some), len(some), AgentSet.of(list(some)))
    assert (
        ours.mask(72).tolist() == [n in ours for n in range(72)] == [n in some for n in range(72)]
    )
    assert (ours <= AgentSet.of(others)) == (set(some) <= set(others))
