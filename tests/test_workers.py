"""No worker waits for a slow evaluation. The clock is simulated; the many-seed figures are in benchmarks/workers.py."""

import importlib
import itertools
import logging
import threading
import time

import numpy as np
import pytest
from support import ROOT, Recorder, quick, rugged

import islandopt
from islandopt.algorithms import CMAES, AskTell
from islandopt.api.goal import Goal
from islandopt.islands.lag import Lag

BOX = [(-5, 5)] * 4
ROTATION = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]


def ellipsoid(x):
    """Its condition is a million, and no model is exact on it."""
    z = ROTATION @ (x - 1)
    return float(np.logspace(0, 6, 6) @ (z * z * (1 + 0.2 * np.tanh(z))))


def two_bowls(x):
    return [float(x @ x), float((x - 1) @ (x - 1))]


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    kind = importlib.import_module("clusters").Cluster
    return lambda fun, workers, until, seed=1: kind(fun, workers, seed, until, sigma=0.7)


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (rugged, {}),
        (rugged, {"algorithm": "cmaes"}),
        (rugged, {"algorithm": "de", "islands": 1, "population": 8}),
        pytest.param(rugged, {"algorithm": "local"}, marks=pytest.mark.slow),
        pytest.param(rugged, {"noisy": True}, marks=pytest.mark.slow),
        pytest.param(rugged, {"x0": [1, 1, 1, 1]}, marks=pytest.mark.slow),
        pytest.param(two_bowls, {"goal": Goal(objectives=2)}, marks=pytest.mark.slow),
        pytest.param(two_bowls, {"goal": Goal(objectives=2), "algorithm": "gde3"}, marks=pytest.mark.slow),
        pytest.param(lambda x: np.exp(x) - 2, {"goal": Goal(residuals=True)}, marks=pytest.mark.slow),
    ],
)
def test_under_a_budget_of_time_no_async_worker_waits(cluster, fun, options):
    result = (workers := cluster(fun, 16, 12)).minimize(BOX, mode="async", seed=1, **options)
    assert workers.busy == pytest.approx(1)
    table = result.evaluations
    assert result.nfev == len(table) == len(workers.values)
    if fun is rugged:
        assert table["fun"].tolist() == list(map(rugged, table[["x0", "x1", "x2", "x3"]].to_numpy()))


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (rugged, {"algorithm": "cmaes"}),
        pytest.param(two_bowls, {"goal": Goal(objectives=2)}, marks=pytest.mark.slow),
    ],
)
def test_one_stuck_evaluation_holds_up_no_budget_of_evaluations(cluster, fun, options):
    workers, calls = cluster(fun, 6, 1e6), itertools.count()
    workers.duration = lambda: 1e5 if next(calls) == 10 else 1.0
    workers.minimize(BOX, mode="async", seed=1, max_evals=90, **options)
    assert sum(at < 1e5 for at, _ in workers.values) == 89


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_first_round_has_x0_and_points_around_it(cluster, mode):
    (workers := cluster(f := Recorder(), 8, 1e-9)).minimize(BOX, mode=mode, seed=1, x0=[3, 3, 3, 3])
    assert workers.busy == pytest.approx(1) and f.points[0].tolist() == [3, 3, 3, 3]
    assert len(np.unique(f.points, axis=0)) == 8 and np.abs(np.array(f.points) - 3).mean() < 1.5


@pytest.mark.slow
def test_four_times_the_workers_leave_less_than_a_fifth_of_the_error(cluster):
    few, many = (cluster(ellipsoid, n, 12).minimize([(-5, 5)] * 6, mode="async", seed=1).fun for n in (16, 64))
    assert many < few / 5


@pytest.mark.slow
@pytest.mark.parametrize("workers", [8, 64])
def test_a_sync_run_with_a_budget_of_time_makes_the_same_points_whatever_their_times(cluster, workers):
    runs = [Recorder(rugged) for _ in range(2)]
    for times, f in enumerate(runs):
        cluster(f, workers, 20, seed=times).minimize(BOX, fun=rugged, seed=1, max_time=1e9)
    common = min(len(f.points) for f in runs)
    assert common > 2 * workers and np.array_equal(runs[0].points[:common], runs[1].points[:common])


def test_a_wide_run_with_a_budget_of_time_has_no_rounds():
    lag = Lag.growing(1024, 10, sliding=True)
    assert (lag.length(0), lag.step(0)) == (round(1024 * 16**0.3), 1) and lag.length(10**6) == 6 * 1024


class Numbered(AskTell):
    """Each point spells out its ask and its row."""

    told: list = []  # noqa: RUF012 (the test reads it)

    def start(self, island):
        self.asks = 0

    def is_steady_state(self, island):
        return True

    def ask(self, island):
        self.asks += 1
        return [[self.asks, row] for row in range(3)]

    def tell(self, island, x, f):
        assert np.array_equal(x, np.column_stack([self.asks - island.ages, island.places]))
        assert np.array_equal(f, x @ [1, 0.1]) and np.array_equal(island.constraints[:, 0], -x[:, 1])
        self.told.extend(zip(map(tuple, x), island.ages, strict=True))


class Heir(Numbered):
    pass


@pytest.mark.parametrize(("kind", "is_late"), [(Numbered, True), (Heir, False)])
def test_a_steady_state_algorithm_is_told_each_value_once_with_its_origin(cluster, kind, is_late):
    kind.told.clear()
    workers = cluster(lambda x: islandopt.Outcome(x @ [1, 0.1], [-x[1]]), 6, 1e6)
    workers.minimize([(0, 100)] * 2, mode="async", algorithm=kind(), islands=1, max_evals=60)
    points, ages = zip(*kind.told, strict=True)
    assert sorted(points) == [(ask, row) for ask in range(1, 21) for row in range(3)]
    assert (max(ages) > 1) == is_late


@pytest.mark.timeout(60, method="thread")  # The driver holds signals back.
def test_a_steady_state_island_that_reaches_the_target_with_points_out_ends_the_run(cluster):
    workers = cluster(lambda x: islandopt.Outcome(x @ [1, 0.1], [-x[1]]), 6, 1e6)
    result = workers.minimize([(0, 100)] * 2, mode="async", algorithm=Numbered(), islands=1, max_evals=60, target=1)
    assert (result.stop, result.fun) == ("target", 1)


@pytest.mark.parametrize("algorithm", [None, CMAES(), pytest.param("surrogate-eda", marks=pytest.mark.slow)])
def test_islands_that_have_proposed_ahead_resume_exactly(tmp_path, algorithm):
    def run(folder, reopened_at):
        options = {"concurrency": 8, "seed": 1, "algorithm": algorithm, "checkpoint": tmp_path / folder}
        search, rng, out, points = islandopt.Optimizer(BOX, **options), np.random.default_rng(0), [], []
        for told in range(100):
            if told in reopened_at:
                search.close()
                search = islandopt.Optimizer(BOX, **options)
            out += (new := search.ask(8 - len(out)))
            points += [trial.x for trial in new]
            trial = out.pop(rng.integers(len(out)))
            search.tell(trial.id, rugged(trial.x))
        search.close()
        return points

    assert np.array_equal(run("whole", ()), run("cut", (30, 70, 85)))


@pytest.mark.parametrize("options", [{"algorithm": "cmaes"}, {"algorithm": "de", "islands": 1, "population": 8}])
def test_async_mode_needs_no_concurrency_to_pass_a_slow_evaluation(options):
    calls, passed = itertools.count(), threading.Event()

    def fun(x):
        if (call := next(calls)) == 12:
            assert passed.wait(30)
        if call == 50:
            passed.set()
        time.sleep(0.02)
        return x @ x

    assert quick(fun, BOX, threads=4, mode="async", max_evals=60, **options).nfev == 60


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "warnings"), [("sync", 1), ("async", 0)])
def test_a_run_whose_workers_are_mostly_idle_says_so_once(caplog, mode, warnings):
    calls = itertools.count()

    def fun(x):
        time.sleep(0.05 if next(calls) % 8 else 0.6)  # In rounds of 8, the threads are busy for a fifth of the time.
        return x @ x

    with caplog.at_level(logging.WARNING, "islandopt"):
        quick(fun, BOX, algorithm="surrogate-eda", threads=8, concurrency=8, mode=mode, max_evals=None, max_time=4)
    said = [message for message in caplog.messages if "have been busy" in message]
    assert len(said) == warnings and all("the 8 threads" in text and "mode='async'" in text for text in said)


@pytest.mark.slow
def test_idle_workers_in_epochs_are_named_too(caplog):
    calls = itertools.count()

    def fun(x):
        time.sleep(0.01 if next(calls) % 8 else 0.25)
        return x @ x

    options = {"algorithm": "de", "islands": 1, "population": 8, "threads": 8, "mode": "async", "max_evals": 10**6}
    quick(fun, BOX, callback=lambda state: state.nfev > 120, **options)
    assert caplog.text.count("have been busy") == 1 and "with concurrency=8" in caplog.text


def test_the_waits_of_an_async_fit_do_not_hand_its_budget_to_cmaes(cluster):
    t = np.linspace(0, 4, 30)

    def residuals(p):
        return p[0] * np.exp(-p[1] * t) + p[2] - (3 * np.exp(-1.3 * t) + 0.5)

    options = {"goal": Goal(residuals=True), "mode": "async", "max_evals": 200, "max_time": None, "seed": 1}
    result = cluster(residuals, 16, 1000).minimize([(0, 10), (0, 3), (-2, 2)], **options)
    assert result.islands.query("algorithm == 'cmaes'").nfev.sum() < 200 / 4 and result.fun < 1e-10


def test_the_check_of_an_algorithm_tries_its_steady_state():
    class Lacks(CMAES):
        def is_steady_state(self):
            return True

    with pytest.raises(islandopt.PluginError, match=r"Lacks: is_steady_state\(island\) raised TypeError"):
        islandopt.testing.check_algorithm(Lacks())


@pytest.mark.slow
def test_many_workers_settle_categories_integers_and_a_constraint(cluster):
    costs = {"a": 3.0, "b": 0.0, "c": 1.0}

    def fun(p):
        value = costs[p["kind"]] + (p["n"] - 7) ** 2 + p["u"] ** 2 + p["v"] ** 2
        return islandopt.Outcome(value, [2 - p["u"] - p["v"]])

    space = {"kind": islandopt.Choice(list(costs)), "n": islandopt.Integer(0, 30), "u": (-5, 5), "v": (-5, 5)}
    result = islandopt.minimize(fun, space, algorithm="surrogate-eda", concurrency=32, max_evals=480, seed=1)
    assert (result.x["kind"], result.x["n"]) == ("b", 7) and result.fun == pytest.approx(2, rel=0.01)
