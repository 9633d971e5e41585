"""Constraints, integers, named variables and x0."""

import numpy as np
import pytest
from scipy import optimize
from support import BOX, MODELLED, REAL, SAMPLE, SWEEP, Recorder, bowl, budget, quick

from islandopt import Choice, Integer, Real
from islandopt.algorithms import AskTell
from islandopt.migration import Migration, Move, Strategy

# Backwards, so that a test process beside this one compiles other algorithms at the time.
every_algorithm = pytest.mark.parametrize("algorithm", SWEEP[::-1])


@every_algorithm
def test_a_constraint_that_cuts_off_the_optimum(algorithm):
    f = Recorder()
    result = quick(
        f, BOX[:2], constraints=lambda x: x[0] + x[1] - 1, algorithm=algorithm, max_evals=budget(algorithm, 4000)
    )
    assert result.success and result.fun == min(
        v for x, v in zip(f.points, f.values, strict=True) if x[0] + x[1] - 1 <= 0
    )
    assert result.fun >= 0.5 - 1e-12


PENALISING = ("anneal", "quench")  # They add the violation to the value, to cross infeasible ground.


@pytest.mark.parametrize("algorithm", PENALISING)
def test_a_penalty_outgrows_false_values_outside_the_constraint(algorithm):
    def f(x):
        return x @ x if x[0] >= 3 else -1e3

    whole = [Integer(-20, 20)] * 4
    result = quick(f, whole, constraints=lambda x: 3 - x[0], algorithm=algorithm, max_evals=3000)
    assert result.success and result.fun == 9


# `local` and the modelled ones learn from the values outside too.
@pytest.mark.parametrize("algorithm", [name for name in REAL if name not in ("local", *MODELLED, *PENALISING)])
def test_violation_alone_ranks_infeasible_points(algorithm):
    """Whatever the objective returns outside the constraint, the search is the same."""

    def points(outside, constraints):
        f = Recorder(lambda x: bowl(x) if g(x) <= 0 else outside(x))
        quick(f, BOX[:2], constraints=constraints, algorithm=algorithm, max_evals=1500)
        return sorted(map(tuple, f.points))  # the order of the islands' calls depends on the clock

    def g(x):
        return x[0] + np.pi * x[1] + 3

    plain = points(bowl, g)
    np.testing.assert_array_equal(plain, points(lambda x: -1e3 - bowl(x), g))
    assert not np.array_equal(plain, points(lambda x: -1e3 - bowl(x), ()))


@pytest.mark.parametrize("algorithm", [*SAMPLE, "local", "trust", "fss"])  # the last three have rules of their own
@pytest.mark.slow
def test_an_equality_is_met(algorithm):
    circle = optimize.NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = quick(
        bowl, BOX[:2], constraints=circle, equality_tol=1e-4, algorithm=algorithm, max_evals=budget(algorithm, 6000)
    )
    assert result.success and abs(result.x @ result.x - 1) <= 1.000001e-4


def test_an_equality_is_tightened_on_a_schedule():
    """The slack starts at the geometric mean of the first violations, and falls as (1 - progress / 0.7) ** 6."""
    orders = []

    class Probe(AskTell):
        def ask(self, island):
            return [[1.0], [4.0], [16.0]] if not island.nfev else [[4 * 0.5**6 * 1.01], [4 * 0.5**6 * 0.99], [0.0]]

        def tell(self, island, x, f):
            orders.append((round(island.progress, 9), island.order.tolist()))

    zero = optimize.NonlinearConstraint(lambda x: x[0], 0, 0)
    options = {"algorithm": Probe, "islands": 1, "population": 3, "max_evals": 60, "equality_tol": 1e-12}
    quick(lambda x: -x[0], [(0, 16)], constraints=zero, **options)
    by_progress = dict(orders)
    assert by_progress[0.3] == [0, 1, 2]  # both are within the slack, so the value decides
    assert by_progress[0.35] == [1, 2, 0]  # half way, it is 4 / 64
    assert by_progress[0.4] == by_progress[0.9] == [2, 1, 0]


def test_kernel_algorithms_rank_with_the_slack():
    """A row of `de` gives way to a trial of a lower value only while the slack covers that trial's violation."""
    violations = []

    class Watch(Strategy):
        every, elites = 1, None

        def migrate(self, islands, ctx):
            violations.append((ctx.progress, islands[0].violation.sum()))

    zero = optimize.NonlinearConstraint(lambda x: x[0], 0, 0)
    quick(lambda x: -x[0], [(0, 1)], constraints=zero, algorithm="de", islands=1, migration=Watch(), max_evals=32_000)
    progress, total = np.transpose(violations)
    assert (np.diff(total[progress < 0.7]) > 0).any() and (np.diff(total[progress > 0.71]) <= 0).all()


@pytest.mark.parametrize("algorithm", ["de", "jso", "cmaes", "pso", "local", None])
def test_the_optimum_on_a_constraint(algorithm):
    result = quick(bowl, BOX[:2], constraints=lambda x: x[0] + x[1] - 1, algorithm=algorithm, max_evals=12_000)
    assert result.fun == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_the_default_meets_curved_equalities_exactly():
    # Hock and Schittkowski's problem 71.
    constraints = [
        {"type": "ineq", "fun": lambda x: x.prod() - 25},
        {"type": "eq", "fun": lambda x, r: x @ x - r, "args": (40,)},
    ]
    result = quick(lambda x: x[0] * x[3] * x[:3].sum() + x[2], [(1, 5)] * 4, constraints=constraints, max_evals=2000)
    assert result.success and result.fun == pytest.approx(17.0140173, abs=1e-5)


def test_linear_constraints_against_linprog():
    a, b, c = np.array([[1.0, 2, 1], [3, 1, 2]]), np.array([4.0, 5]), np.array([-3.0, -2, -1])
    result = quick(lambda x: c @ x, [(0, 5)] * 3, constraints=optimize.LinearConstraint(a, ub=b), max_evals=2000)
    assert result.fun == pytest.approx(optimize.linprog(c, a, b, bounds=(0, 5)).fun, abs=1e-6)


@every_algorithm
def test_no_feasible_point(algorithm):
    f = Recorder()
    result = quick(f, constraints=[lambda x: 1 + abs(x[0] + 2)], algorithm=algorithm, max_evals=budget(algorithm, 2000))
    assert not result.success and "no feasible point" in result.message
    assert result.violation == min(1 + abs(x[0] + 2) for x in f.points)


def test_migrants_carry_their_violation():
    class Audit(Strategy):
        every, elites = 1, None

        def migrate(self, islands, ctx):
            for island in islands:
                np.testing.assert_array_equal(island.violation, np.maximum(island.x[:, 0], 0))
            yield Move(0, np.ones(3), 0.0)  # a low value, but infeasible and never seen

    everything = Migration("full", "random", only_if_better=False, schedule=1)
    result = quick(constraints=lambda x: x[0], algorithm="de", max_evals=3000, migration=[everything, Audit()])
    assert result.x[0] <= 0


@every_algorithm
def test_integers(algorithm):
    f = Recorder(lambda x: bowl(x - [1.4, 0.25, -9]))
    options = {"integrality": [True, False, True], "algorithm": algorithm, "max_evals": budget(algorithm, 6000)}
    result = quick(f, [(-5.5, 5.5), (-5, 5), (-3, 3)], **options)
    whole = np.array(f.points)[:, [0, 2]]
    assert (whole == whole.round()).all() and (np.abs(whole) <= [5, 3]).all()
    assert result.x == pytest.approx([2, 1.25, -3], abs=0.1)


@every_algorithm
def test_named_variables(algorithm):
    def model(p):
        assert type(p["layers"]) is int and 1e-8 <= p["rate"] <= 1
        return (np.log10(p["rate"]) + 6) ** 2 + (p["layers"] - 3) ** 2 + (p["shape"] is not np.tanh) + p["w"] ** 2

    bounds = {
        "rate": Real(1e-8, 1, log=True),
        "layers": Integer(1, 6),
        "shape": Choice([None, np.tanh, "a"]),
        "w": (-1, 1),
    }
    result = quick(model, bounds, algorithm=algorithm, max_evals=budget(algorithm, 6000))
    assert result.fun == model(result.x) < 0.05


def test_each_option_and_each_decade_starts_with_an_equal_share():
    seen = []
    bounds = {"c": Choice(["a", "b", "c"]), "k": Real(1, 1e4, log=True)}
    quick(
        lambda p: seen.append(p) or np.zeros(len(p["k"])),
        bounds,
        batched=True,
        algorithm="de",
        islands=1,
        population=6000,
        max_evals=6000,
    )
    assert np.mean(seen[0]["c"] == "a") == pytest.approx(1 / 3, abs=0.03)
    assert np.mean(seen[0]["k"] < 10) == pytest.approx(1 / 4, abs=0.03)


@every_algorithm
@pytest.mark.parametrize("max_evals", [3, 500])
def test_x0_is_evaluated_first(algorithm, max_evals):
    f, x0 = Recorder(), [[0.1, 0.2, 0.3], [-5, 5, 0], [1, 1, 1]]
    result = quick(f, x0=x0, algorithm=algorithm, max_evals=max_evals)
    assert sorted(x.tolist() for x in f.points[:3]) == sorted(x0)
    assert (result.fun, len(f.points)) == (0, max_evals)


def test_x0_joins_the_population_and_is_exact_by_name():
    result = quick(x0=[1, 1, 1], algorithm="de", islands=2, migration=Migration(schedule=1))
    assert result.migrations["value"][0] == 0
    x0 = {"k": 0.3, "c": "b"}
    assert quick(lambda p: 0, {"k": Real(1e-3, 7, log=True), "c": Choice(["a", "b"])}, x0=x0, max_evals=1).x == x0


@pytest.mark.slow
def test_init_bounds_hold_the_first_population_only():
    f = Recorder()
    result = quick(f, init_bounds=[(3, 5)] * 3, preset="mtfss", max_evals=6000)
    assert np.min(f.points[:30]) >= 3 and result.fun < 0.01
