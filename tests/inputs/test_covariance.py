"""A covariance as tools export it."""

from pathlib import Path

import numpy as np
import pytest

from agentd.workloads.sensing.workload import Sensing
from tests.exports import saved

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_a_comment_names_a_covariance():
    assert saved(Sensing, "covariance", "# s1 s2\n2 1\n1 2\n").calibrate(1).sensors == ("s1", "s2")


@pytest.mark.parametrize(
    ("text", "sensors"),
    [
        (",a,b\n0,2,1\n1,1,3\n", ("a", "b")),
        ("a,b,\n2,1,a\n1,3,b\n", ("a", "b")),
        (",1,0\n0,1,3\n1,2,1\n", ("1", "0")),
        (",A,B,remark\nb,1,3,new\na,2,1,old\n", ("a", "b")),
    ],
)
def test_the_rows_of_a_covariance_may_be_numbered_or_in_another_order(text, sensors):
    found = saved(Sensing, "covariance", text).calibrate(1)
    assert (found.sensors, found.covariance.tolist()) == (sensors, [[2, 1], [1, 3]])


def test_sheet_picks_a_covariance_too():
    np.savez("c.npz", small=np.eye(2), large=np.eye(3))
    assert len(Sensing(covariance=Path("c.npz"), sheet="large").calibrate(1).sensors) == 3
