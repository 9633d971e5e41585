"""Arrays, orders, subsets and bits."""

import itertools
from collections import Counter

import numba
import numpy as np
import pandas as pd
import pytest

import islandopt
from islandopt import Bits, Choice, Integer, Permutation, PluginError, Real, Subset, UsageError
from islandopt.algorithms import AskTell
from islandopt.evaluation.objective import Objective
from islandopt.migration import Move, Strategy
from islandopt.problem.conditions import rows_where
from islandopt.problem.kinds import compiled
from islandopt.problem.kinds.move import CHANGES, FAMILIES, HEAD
from islandopt.problem.space import Space
from islandopt.testing import assert_same, check_algorithm

ANGLES = np.random.default_rng(0).permutation(12) * 2 * np.pi / 12
DISTANCES = 2 * np.abs(np.sin((ANGLES[:, None] - ANGLES) / 2))  # of cities on a circle
SHORTEST = 12 * 2 * np.sin(np.pi / 12)
TOUR = {"order": Permutation(12)}
MIXED = {
    "order": Permutation(list("abcd")),
    "sensors": Subset(9, 3),
    "mask": Bits((2, 3)),
    "t": Real(0.1, 10, log=True, shape=2),
    "n": Integer(1, 5, shape=2),
    "colours": Choice(["red", "green", "blue"], shape=3),
    "w": (0, 1),
}
START = {"order": list("dcba"), "sensors": [8, 0, 2], "mask": np.eye(2, 3), "t": [1, 2], "n": (3, 4), "w": 0.5}
START["colours"] = ["red", "red", "blue"]


def tour(p):
    return DISTANCES[p["order"], np.roll(p["order"], 1)].sum()


def mixed(p):
    assert sorted(p["order"]) == list("abcd") and (np.diff(p["sensors"]) > 0).all() and p["sensors"][0] >= 0
    assert p["mask"].dtype == bool and p["mask"].shape == (2, 3) and p["n"].dtype.kind == "i" and p["sensors"][-1] < 9
    misplaced = sum(a != b for a, b in zip(p["order"], "badc", strict=True)) + (p["colours"] != "green").sum()
    numbers = np.square(np.log(p["t"] / 2)).sum() + abs(p["n"] - 2).sum() + (p["w"] - 0.25) ** 2
    return misplaced + numbers + len({1, 4, 8} - set(p["sensors"])) + (~p["mask"]).sum()


def test_all_kinds_mix():
    result = islandopt.minimize(mixed, MIXED, max_evals=4000, seed=1)
    assert result.fun == mixed(result.x) < 1e-3
    assert result.x["order"] == list("badc") and result.x["sensors"].tolist() == [1, 4, 8]
    assert not result.evaluations[list(MIXED)].astype(str).duplicated().any()


@pytest.mark.parametrize("algorithm", [None, "anneal", "quench", "genetic", "anneal(move='shift')"])
def test_the_shortest_tour_is_found(algorithm):
    result = islandopt.minimize(tour, TOUR, max_evals=6000, seed=1, algorithm=algorithm)
    assert result.fun == pytest.approx(SHORTEST) and sorted(result.x["order"]) == list(range(12))


def test_the_move_that_suits_gets_most_of_the_budget():
    places = np.random.default_rng(1).permutation(60)
    points = np.random.default_rng(2).random(60) + 1j * np.random.default_rng(3).random(60)
    problems = {
        "reverse": lambda p: np.abs(points[p["order"]] - np.roll(points[p["order"]], 1)).sum(),
        "swap": lambda p: (p["order"] != places).sum(),
    }
    for move, fun in problems.items():
        islands = islandopt.minimize(fun, {"order": Permutation(60)}, max_evals=12_000, seed=1).islands
        annealers = islands[islands.algorithm.str.startswith("anneal")]
        assert annealers.algorithm[annealers.nfev.idxmax()] == f"anneal(move='{move}')"


def features_of(order, family):
    n, ring = len(order), list(zip(order, np.roll(order, -1), strict=True))
    pairs = {
        "reverse": [sorted(pair) for pair in ring],
        "shift": ring,
        "insert": [(a, b) for b, a in itertools.combinations(order, 2) if a < b],
        "swap": [(item, place) for place, item in enumerate(order)],
    }[family]
    return Counter((FAMILIES.index(family) * n + a) * n + b + 1 for a, b in pairs)


@pytest.mark.parametrize("family", FAMILIES[:-1])
def test_a_move_names_the_features_that_it_changes(family):
    box, rng, changed = Space({"order": Permutation(7)}).box.array, np.random.default_rng(0), 0
    for key in rng.integers(2**63, size=300).astype(np.uint64):
        x, move = rng.permutation(7).astype(float), np.zeros(compiled.move_length(7))
        before, expected = x.copy(), features_of(x, family)
        with np.errstate(over="ignore"):
            compiled.draw(x, box, 0, FAMILIES.index(family), 0.1, key, move)
        compiled.apply(x, box, 0, move)
        for feature in move[HEAD : HEAD + int(move[CHANGES])]:
            expected[abs(feature)] += np.sign(feature)
        assert sorted(x) == list(range(7)) and not np.array_equal(x, before)
        assert {f: n for f, n in expected.items() if n} == features_of(x, family)
        changed += move[CHANGES] > 0
    assert changed > 250


@numba.njit
def compiled_mix(p, distances):
    order, total = p["order"], p["mask"].sum() + p["sensors"].sum() + ((p["t"] - 0.3) ** 2).sum() + p["n"][1, 0]
    for i in range(len(order)):
        total += distances[order[i - 1], order[i]]
    return total


def test_a_compiled_objective_runs_without_python_and_gives_the_same_run(monkeypatch):
    bounds = TOUR | {
        "mask": Bits(5),
        "sensors": Subset(8, 2),
        "t": Real(0, 1, shape=2),
        "n": Integer(0, 3, shape=(2, 2)),
    }
    options = {"args": (DISTANCES,), "max_evals": 30_000, "seed": 1, "record": False}
    in_python = islandopt.minimize(compiled_mix.py_func, bounds, **options)
    monkeypatch.setattr(Objective, "point", lambda *_: pytest.fail("Python was called"))
    result = islandopt.minimize(compiled_mix, bounds, **options)
    assert_same(result, in_python)
    assert result.fun == pytest.approx(SHORTEST + 1, abs=1e-6)


@pytest.mark.parametrize(
    "variable, count",
    [
        (Permutation(4), 24),
        (Subset(6, 2), 15),
        (Bits(4), 16),
        (Choice(["a", "c"], shape=3), 8),
        (Subset(3, 3), 1),
    ],
)
def test_a_small_space_is_gone_through_once(variable, count):
    seen = []
    result = islandopt.minimize(lambda p: seen.append(str(p)) or len(seen) % 5, {"v": variable}, seed=1)
    assert result.stop == "exhausted" and len(seen) == len(set(seen)) == count


@pytest.mark.parametrize(
    "bounds, words",
    [
        ({"v": Permutation(0)}, "v needs a whole number from 1"),
        ({"v": Permutation(2.5)}, "whole number"),
        ({"v": Permutation("abc")}, "list of items"),
        ({"v": Permutation(["a", "b", "a"])}, "'a' twice"),
        ({"v": Subset(3, 7)}, "cannot have 7 of 3"),
        ({"v": Bits(True)}, "whole number"),
        ({"v": Real(0, 1, shape=(2, 0))}, "as its shape"),
        ({"v": Real(0, 1, shape=2), "v[1]": (0, 1)}, "also the name"),
        ([Permutation(3)], "needs a name"),
        ([Real(0, 1, shape=3)], "needs a name"),
        (Bits(3), "needs a name"),
    ],
)
def test_bad_variables_are_refused(bounds, words):
    with pytest.raises(UsageError, match=words):
        islandopt.minimize(pytest.fail, bounds)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"order": list("aabc")}, "order is .* 'a' twice"),
        ({"order": list("abc")}, "must have 4 entries"),
        ({"sensors": [1, 2, 9]}, "9 is none of its items"),
        ({"mask": [[0, 1, 2], [0, 0, 0]]}, "2 is no bit"),
        ({"t": [1, 20]}, r"t\[1\] is 20, outside"),
        ({"colours": ["red", "red", "pink"]}, r"colours\[2\] is 'pink'"),
    ],
)
def test_an_invalid_start_is_refused(change, words):
    with pytest.raises(UsageError, match=words):
        islandopt.minimize(pytest.fail, MIXED, x0=START | change)


class Climber(AskTell):
    structured = True

    def start(self, island):
        self.best, self.value = island.sample(2), np.inf

    def ask(self, island):
        return island.mutated(island.crossed(self.best, self.best[::-1]))

    def tell(self, island, x, f):
        if f.min() <= self.value:
            self.best, self.value = np.array([x[f.argmin()], self.best[0]]), f.min()


class Averaging(Strategy):
    every = 1

    def migrate(self, islands, ctx):
        yield Move(0, (islands[0].x[0] + islands[1].x[0]) / 2)


def test_what_would_average_an_order_is_refused_before_the_run():
    undeclared = type("Undeclared", (Climber,), {"structured": False})
    for options in [{"algorithm": a} for a in ("de", "cmaes", ["anneal", "pso"], undeclared)] + [
        {"migration": m} for m in ("worst-replacement", "basin-hopping", "coordinated-retry")
    ]:
        with pytest.raises(UsageError, match="would make invalid values of order, a Permutation"):
            islandopt.minimize(pytest.fail, TOUR, **options)
    for algorithm in "de", "bfss":
        assert islandopt.minimize(lambda p: p["b"].sum(), {"b": Bits(6)}, algorithm=algorithm, seed=1).fun == 0


def test_a_plugin_that_makes_an_invalid_order_is_stopped():
    with pytest.raises(PluginError, match=r"strategy Averaging.*order is not valid"):
        islandopt.minimize(tour, TOUR, algorithm="genetic", migration=Averaging(), max_evals=999, seed=1)
    halving = type("Halving", (Climber,), {"ask": lambda self, island: self.best / 2})
    with pytest.raises(PluginError, match="order is not valid"):
        islandopt.minimize(pytest.fail, TOUR, algorithm=halving, max_evals=99, seed=1)


@pytest.mark.parametrize("algorithm", ["anneal", "genetic", Climber])
def test_the_contract_holds(algorithm):
    check_algorithm(algorithm, fun=mixed, bounds=MIXED)


def test_constraints_on_arrays():
    worth = np.array([5, 1, 4, 2, 3, 9])
    limits = ["sum(taken) <= 2", "taken[5] <= 0"]
    for evals in 40, 3000:
        found = islandopt.maximize(
            lambda p: worth @ p["taken"], {"taken": Bits(6)}, constraints=limits, max_evals=evals
        )
        assert found.fun == 9
    shares, seen = {"w": Real(0, 1, shape=4)}, []
    blend = islandopt.minimize(
        lambda p: seen.append(p["w"].sum()) or -worth[:4] @ p["w"],
        shares,
        constraints=["sum(w) == 1", "w <= 0.4"],
        max_evals=80,
        seed=1,
    )
    assert blend.x["w"] == pytest.approx([0.4, 0, 0.4, 0.2], abs=1e-5) and seen == pytest.approx([1] * 80, abs=1e-6)
    first = islandopt.minimize(tour, TOUR, constraints=["order[0] == 5", "order[1] >= 3"], max_evals=5000, seed=1)
    assert first.success and first.x["order"][0] == 5 and first.fun < 1.3 * SHORTEST


def test_a_fit_of_an_array_has_errors_in_its_shape(tmp_path):
    x = np.linspace(0, 1, 12)
    y = 1 + 2 * x + 0.1 * np.cos(40 * x)
    fit = islandopt.least_squares(
        lambda p: np.polyval(p["c"], x) - y, {"c": Real(-5, 5, shape=2)}, max_evals=99, seed=1
    )
    slopes, covariance = np.polyfit(x, y, 1, cov=True)
    assert fit.x["c"] == pytest.approx(slopes) and fit.standard_errors["c"] == pytest.approx(
        covariance.diagonal() ** 0.5
    )
    fit.report(tmp_path / "fit.html")
    assert "c[1]" in (tmp_path / "fit.html").read_text("utf-8")


def test_a_front_of_subsets_is_the_true_one(tmp_path):
    a, b = np.random.default_rng(0).random((2, 16))
    every = np.array([(a[s].sum(), b[s].sum()) for s in map(list, itertools.combinations(range(16), 5))])
    true = every[[not ((every <= f).all(axis=1) & (every < f).any(axis=1)).any() for f in every]]
    options = {"n_objectives": 2, "max_evals": 2000, "seed": 1, "islands": 2}
    result = islandopt.pareto(lambda p: (a[p["s"]].sum(), b[p["s"]].sum()), {"s": Subset(16, 5)}, **options)
    assert sorted(map(tuple, result.fun)) == sorted(map(tuple, true)) and result.x["s"].shape == (len(true), 5)
    assert result.front.s[0] == result.x["s"][0].tolist()
    result.report(tmp_path / "front.html")


def test_noise_batches_and_trials():
    rng = np.random.default_rng(0)
    noisy = islandopt.minimize(lambda p: tour(p) + rng.normal(0, 0.2), TOUR, noisy=True, max_evals=4000, seed=1)
    assert abs(noisy.fun - tour(noisy.x)) < 4 * noisy.standard_error and tour(noisy.x) < 1.2 * SHORTEST
    batched = islandopt.minimize(lambda p: p["b"].sum(axis=1), {"b": Bits(40)}, batched=True, max_evals=2000, seed=1)
    assert batched.fun == 0
    search = islandopt.Optimizer(MIXED, seed=1)
    search.tell(START, 99)
    for _ in range(4):
        for trial in search.ask(10):
            search.tell(trial, mixed(trial.x))
    assert len(search.result.evaluations[list(MIXED)].astype(str).drop_duplicates()) == 41


def test_tables_files_and_the_report(tmp_path):
    first = islandopt.minimize(mixed, MIXED, x0=START, max_evals=30, seed=1, checkpoint=tmp_path / "run")
    expected = {"sensors": [0, 2, 8], "mask": [[1, 0, 0], [0, 1, 0]], "t": [1, 2], "order": list("dcba")}
    assert expected in first.evaluations[list(expected)].to_dict("records")
    loaded = islandopt.load(tmp_path / "run")
    np.testing.assert_equal(loaded.x, first.x)
    pd.testing.assert_frame_equal(loaded.evaluations, first.evaluations)
    first.evaluations.to_csv(table := tmp_path / "made.csv", index=False)
    for source in loaded, table, pd.read_csv(table):
        again = islandopt.minimize(mixed, MIXED, known=source, max_evals=3, seed=1)
        assert (
            sorted(again.known.fun) == pytest.approx(sorted(first.evaluations.fun)) and again.fun <= first.fun + 1e-12
        )
    assert islandopt.minimize(mixed, MIXED, x0=loaded, max_evals=4, seed=2).fun <= first.fun
    listed = islandopt.evaluate(mixed, MIXED, table)
    assert listed.evaluations.fun.tolist() == pytest.approx(first.evaluations.fun.tolist())
    left = islandopt.forget(tmp_path / "run", [int(first.evaluations.fun.idxmin())])
    assert left.fun == mixed(left.x) > first.fun
    for result in first, listed, islandopt.evaluate(mixed, MIXED, sample=9), islandopt.evaluate(mixed, MIXED, sweep=2):
        result.report(tmp_path / "page.html")
        assert all(
            words in (tmp_path / "page.html").read_text("utf-8") for words in ("an order of 4", "3 of 9", "t[1]")
        )


@pytest.mark.slow
def test_one_answer_on_ray():
    for evals in 200, 30_000:
        assert_same(*(islandopt.minimize(tour, TOUR, max_evals=evals, seed=1, workers=n) for n in (1, 2)))


def test_earlier_gives_a_new_array_to_every_known_row():
    known, bounds = pd.DataFrame({"a": [0.25, 0.5], "fun": [0.25, 0.5]}), {"a": (0, 1), "n": Bits(2)}
    result = islandopt.minimize(lambda p: p["a"], bounds, known=known, earlier={"n": [0, 1]}, max_evals=5, seed=1)
    assert list(map(list, result.tables["known"]["n"])) == [[False, True]] * 2


def test_rows_are_chosen_by_the_entries_of_an_array():
    table = {"t": np.fromiter([[0.1, 0.9], [0.7, 0.1], None], object), "x[0]": np.array([1.0, 2.0, 3.0])}
    assert rows_where("t[0] > 0.5 or x[0] == 3", table).tolist() == [False, True, True]
    assert rows_where("sum(t) >= 1", table).tolist() == [True, False, False]
    for wrong in "t[2] > 0", "t > 0":
        with pytest.raises(UsageError, match="must name an entry"):
            rows_where(wrong, table)
