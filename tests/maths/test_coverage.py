import numpy as np
import pytest

from agentd.maths.coverage import Coverage, Covers


@pytest.mark.parametrize("seed", range(3))
def test_gains_are_right_whatever_was_asked_before(seed):
    rng = np.random.default_rng(seed)
    covers, weights = rng.random((30, 40)) < 0.05, rng.integers(1, 9, 30)
    function, selection = Coverage(Covers(*covers.nonzero(), 40), weights.astype(float)), []
    for _ in range(80):
        grown, other = [*selection, rng.integers(40)], rng.integers(40, size=2).tolist()
        options = grown, grown, grown, selection, selection[1:], selection + other, other
        selection = list(dict.fromkeys(options[rng.integers(len(options))]))
        outside = np.setdiff1d(np.arange(40), selection)
        expected = (weights * ~covers[:, selection].any(axis=1)) @ covers[:, outside]
        gains = map(function.scale.to_float, function.gains(selection, outside).tolist())
        assert list(gains) == expected.tolist()
