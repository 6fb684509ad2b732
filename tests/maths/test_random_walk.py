"""The filter against one conditioning of the joint Gaussian, and the learning of its steps."""

import numpy as np
import pytest

from agentd.maths.random_walk import RandomWalk, Steps

STEP = np.array([[1.0, 0.8, 0.3], [0.8, 2.0, 0.5], [0.3, 0.5, 0.5]])


def walk_with(covariance):
    """It learns nothing while no bin is closed."""
    return RandomWalk(Steps(1e9 * covariance, np.full((3, 3), 1e9)), 0, None, 0)


def readings_of(seed, bins=5):
    rng = np.random.default_rng(seed)
    truth = np.cumsum(0.5 * rng.multivariate_normal(np.zeros(3), STEP, bins), axis=0)
    truth[0] = 0
    is_read = (rng.random(truth.shape) < 0.4) | (np.arange(bins) == 0)[:, None]
    return [(int(at), int(sensor), truth[at, sensor]) for at, sensor in np.argwhere(is_read)]


@pytest.mark.parametrize("seed", range(10))
def test_it_gives_the_conditional_mean_and_variance_in_any_order_of_arrival(seed):
    readings, walk = readings_of(seed), walk_with(STEP)
    for n in np.random.default_rng(seed).permutation(len(readings)):
        walk.add(*readings[n])
        walk.belief(4)
    joint = np.kron(np.minimum.outer(np.arange(5), np.arange(5)), walk.steps.covariance)
    for number in range(1, 5):
        seen = [(3 * at + sensor, value) for at, sensor, value in readings if 0 < at <= number]
        given, wanted = [place for place, _ in seen], range(3 * number, 3 * number + 3)
        gain = joint[np.ix_(wanted, given)] @ np.linalg.inv(joint[np.ix_(given, given)])
        covariance = joint[np.ix_(wanted, wanted)] - gain @ joint[np.ix_(given, wanted)]
        assert walk.belief(number).mean == pytest.approx(gain @ [value for _, value in seen])
        assert walk.belief(number).covariance == pytest.approx(covariance, abs=1e-9)


def test_a_forecast_has_the_variances_that_the_readings_will_leave():
    readings, told, expecting = readings_of(3), walk_with(STEP), walk_with(STEP)
    expected = {}
    for at, sensor, value in readings:
        told.add(at, sensor, value)
        if at:
            expected.setdefault(at, []).append(sensor)
        else:
            expecting.add(at, sensor, value)
    assert expecting.forecast(4, expected) == pytest.approx(told.belief(4).covariance.diagonal())


def test_one_huge_jump_moves_the_others_by_only_a_few_deviations():
    walk = walk_with(STEP)
    for sensor in range(3):
        walk.add(0, sensor, 0)
    walk.add(1, 0, 1000)
    assert walk.belief(1).mean[0] == 1000
    assert 1 < walk.belief(1).mean[1] < 5


def test_steps_are_learned_from_sensors_that_never_read_together_and_old_ones_fade():
    rng = np.random.default_rng(0)
    walk = RandomWalk(Steps(*np.zeros((2, 3, 3))), 0, None, 0)
    level = np.zeros(3)
    for number in range(3000):
        common, own = rng.normal(), 0.2 * rng.normal(size=3)
        level += own + common * np.array([1, 1 if number < 1500 else -1, 0])
        walk.add(number, number % 3, level[number % 3])
        walk.close()
        if number in (1499, 2999):
            correlation = walk.steps.correlation
            assert correlation[0, 1] * (1 if number < 1500 else -1) > 0.75
            assert abs(correlation[0, 2]) < 0.25
    assert len(walk._rows) < 60
