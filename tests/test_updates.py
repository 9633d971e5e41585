"""Single updates of the default's NumPy algorithms, against values worked by hand."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from islandopt.algorithms import CMAES, Context, Coordinate, Local
from islandopt.algorithms.descents.steps import constrained_step, damped_bfgs
from islandopt.kernels.records import Counters, Levels
from islandopt.problem.space import Space


def started(algorithm, bounds, population=4):
    island = Context(0, Space(bounds).box.array, Counters.of(1, population=population).array[0], Levels.of(1).array[0])
    island.rng = np.random.default_rng(0)
    algorithm.start(island)
    return island


def step(algorithm, island, f):
    x = np.array(algorithm.ask(island), float)
    values = np.array([f(point) for point in x])
    island.scores, island.constraints = np.column_stack([0 * values, values]), np.empty((len(x), 0))
    algorithm.tell(island, x, values)
    return x


def test_cmaes():
    """Two variables and four points, from C = I, sigma = 0.1 and the middle of the box. The rules are Hansen's.

    The raw weights ln 2.5 - ln i are 0.91629, 0.22314, -0.18232 and -0.47000, so mu_eff = 1.45979.
    """
    cma = CMAES(sigma=0.1)
    island = started(cma, [(0, 1)] * 2)
    cma.mean = np.array([0.5, 0.5])
    island.rng = SimpleNamespace(standard_normal=lambda shape: np.array([[0.0, 1], [2, 0], [-1, 0], [0, -2]]))
    x = step(cma, island, lambda x: x[0] + 0.1 * x[1])  # the order is (-1, 0), (0, -2), (0, 1), (2, 0)
    np.testing.assert_allclose(x, [[0.5, 0.6], [0.7, 0.5], [0.4, 0.5], [0.5, 0.3]])

    c_sigma, c_c = 3.45979 / 6.45979, 4.729895 / 7.45979
    c_1, c_mu = 2 / (3.3**2 + 1.45979), 2 * (0.25 + 1.45979 - 2 + 1 / 1.45979) / 17.45979
    negative = 1 + 2 * (0.65232**2 / (0.18232**2 + 0.47**2)) / 3.45979  # the least of the three limits
    w = [0.80416, 0.19584, -negative * 0.27950, -negative * 0.72050]
    np.testing.assert_allclose(cma.weights, w, atol=3e-5)

    y_w = np.array([-0.80416, -0.39168])
    np.testing.assert_allclose(cma.mean, [0.419584, 0.460832], atol=1e-6)
    p_sigma, p_c = (math.sqrt(c * (2 - c) * 1.45979) * y_w for c in (c_sigma, c_c))
    np.testing.assert_allclose([cma.p_sigma, cma.p_c], [p_sigma, p_c], rtol=1e-4)
    length = np.linalg.norm(p_sigma) / 1.254273  # the expected length of a normal vector, as the tutorial takes it
    assert cma.step == pytest.approx(0.1 * math.exp(c_sigma / (1 + c_sigma) * (length - 1)), rel=1e-5)
    # A negative weight is scaled by n over its point's squared length: by 2 for (0, 1), and by 1/2 for (2, 0).
    rank_mu = np.diag([w[0] * 1 + w[3] / 2 * 4, w[1] * 4 + w[2] * 2])
    expected = (1 - c_1 - c_mu * sum(w)) * np.eye(2) + c_1 * np.outer(p_c, p_c) + c_mu * rank_mu
    np.testing.assert_allclose(cma.C, expected, rtol=1e-4)


def test_local():
    def f(x):
        return (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2

    local = Local()
    island = started(local, [(0, 10)] * 2)
    local.arrive(island, np.array([3.0, 3.0]), 14.0)
    assert step(local, island, f).tolist() == [[3, 3]]
    np.testing.assert_allclose(step(local, island, f) - 3, 3 * 2.0**-26 * np.eye(2))
    # The gradient is (4, 20), and the first step takes its longer part 0.1 / sqrt(2) of the box.
    np.testing.assert_allclose(step(local, island, f), [[3 - 0.2 / math.sqrt(2), 3 - 1 / math.sqrt(2)]], rtol=1e-6)
    # The parabola through that is exact: the line's lowest point is 416 / 8032 gradients away.
    lowest = np.array([3, 3]) - 416 / 8032 * np.array([4, 20])
    np.testing.assert_allclose(step(local, island, f), [lowest], rtol=1e-6)
    step(local, island, f)
    # After an exact line search, BFGS's next direction is conjugate, and in a plane that points at the optimum.
    direction = step(local, island, f)[0] - lowest
    assert direction[1] / direction[0] == pytest.approx((2 - lowest[1]) / (1 - lowest[0]), rel=1e-4)


def test_the_bfgs_update_and_its_damping():
    s = np.array([1.0, 0.0])
    np.testing.assert_allclose(damped_bfgs(np.eye(2), s, np.array([2.0, 1.0])), [[2, 1], [1, 1.5]])
    # With a curvature of -1, Powell's rule takes 0.4 of the change, which leaves a fifth of the old curvature.
    np.testing.assert_allclose(damped_bfgs(np.eye(2), s, np.array([-1.0, 0.0])), [[0.2, 0], [0, 1]])


def test_a_step_along_a_constraint():
    """The least of d.d / 2 + d0 + d1 with -0.25 - d0 <= 0 is at (-0.25, -1), where the multiplier is 0.75."""
    room, g, jacobian = np.full(2, 9.0), np.array([-0.25]), np.array([[-1.0, 0.0]])
    direction, multipliers = constrained_step(np.eye(2), np.ones(2), -room, room, g, jacobian)
    np.testing.assert_allclose([*direction, *multipliers], [-0.25, -1, 0.75], atol=1e-8)


def test_coordinate():
    def f(x):
        return (x[0] - 2) ** 2 + 3 * (x[1] - 7) ** 2

    search = Coordinate()
    island = started(search, [(0, 10)] * 2)
    search.arrive(island, np.array([5.0, 5.0]), 21.0)
    assert step(search, island, f).tolist() == [[0, 5], [5, 0]]  # 16 and 156, so it moves to (0, 5)
    assert step(search, island, f).tolist() == [[10, 5], [0, 10]]  # 76 and 31
    # The first axis rises from its end, so its easier interval is halved. The second has a parabola, lowest at 7.
    np.testing.assert_allclose(step(search, island, f), [[2.5, 5], [0, 7]])
    np.testing.assert_allclose(step(search, island, f), [[2.5, 7]])  # both improvements together
    assert search.separable and search.f == pytest.approx(0.25)


def test_coordinate_notices_that_improvements_do_not_add_up():
    search = Coordinate()
    island = started(search, [(0, 10)] * 2)
    search.arrive(island, np.array([5.0, 5.0]), 36.0)
    for _ in range(2):  # each variable alone gains 35, and both together 20
        step(search, island, lambda x: (x[0] + x[1] - 4) ** 2)
    assert not search.separable and (search.x.tolist(), search.f) == ([0, 5], 1)
