"""On a 32-bit machine, numpy's default integer is int32. tests/slow has a real one."""

import numpy as np
import pytest

from agentd.maths.arrays import digest, generator
from agentd.maths.coverage import Coverage, Covers
from agentd.maths.multilinear import CoverageGradient
from agentd.workloads.caching.demand import Demand
from tests.support import document, load


@pytest.mark.parametrize("kind", [np.int32, np.int64])
def test_a_digest_of_integers_is_that_of_64_bits(kind):
    assert digest("a", np.array([[-1, 0], [7, 2**31 - 1]], kind)) == "af369a010c474ec2"


def test_a_digest_of_other_arrays_is_of_their_bytes():
    assert digest(np.array([True, False]), np.array([0.5, np.nan])) == "f16f3103eb3d3e11"


def test_generated_caching_has_one_fingerprint(monkeypatch):
    def fingerprint():
        return load(document("ring:3", "greedy", {"kind": "caching"}, k=None)).instance.fingerprint

    def narrow(*args, arange=np.arange):
        numbers = arange(*args)
        return numbers.astype(np.int32) if numbers.dtype.kind == "i" else numbers

    assert fingerprint() == "269420fcc55e135d"
    monkeypatch.setattr(np, "arange", narrow)
    assert fingerprint() == "269420fcc55e135d"


def test_users_times_files_may_exceed_32_bits():
    """The last user's pair would wrap round to the first user's."""
    size = 2**16
    reach = np.zeros((size + 1, 2), bool)
    reach[0, 0] = reach[size, 1] = True
    user_of, file_of = np.array([[0, size], [0, 0]], np.int32)
    served = Demand(reach, size, user_of, file_of, np.array([1.0, 2.0]), np.zeros(2)).served()
    assert [served.measure([cache * size]) for cache in (0, 1)] == [1, 2]


def test_blocks_times_items_may_exceed_32_bits():
    """The last block's claim would wrap round to the first block's."""
    size, items = 2**12 + 1, 2**20
    ends = np.array([0, size - 1])
    function = Coverage(Covers(np.array([0, 0]), ends, size), np.ones(items))
    gradient = CoverageGradient(function, np.arange(size, dtype=np.int32), 1, generator())
    assert gradient(np.full(size, 0.25), ends) == pytest.approx([0.75, 0.75])
