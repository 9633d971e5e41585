"""Levels of fidelity, from Python."""

import logging
import math
import threading
import time

import numpy as np
import pandas as pd
import pytest

import islandopt
from islandopt import Choice, Fidelity, Integer, Outcome, Permutation, Real, UsageError
from islandopt.migration import Move, Promotion, Retire, Strategy
from islandopt.search.levels.correction import Correction
from islandopt.testing import assert_same

BOX = [(-2, 2)] * 3
MESH = Fidelity("h", [0.5, 0], costs=[1, 20])
RUN = {"fidelity": MESH, "max_cost": 400, "seed": 1}


def bowl(x, h):
    """The coarse values are all lower than the fine ones, and their optimum is at 1 + h / 2."""
    return float(np.square(x - 1).sum() - h * (x.sum() + 5))


def fine_rows(result):
    return result.evaluations[result.evaluations.h == 0]


def test_the_answer_is_the_finest_levels_and_the_cost_is_kept():
    calls = []
    result = islandopt.minimize(lambda x, h: calls.append(h) or bowl(x, h), BOX, **RUN)
    assert result.fun == fine_rows(result).fun.min() == bowl(result.x, 0) < 1e-8
    assert result.history.fun.min() == result.fun > result.evaluations.fun.min()
    assert 380 < result.cost == sum(1 if h else 20 for h in calls) <= 400
    assert (result.stop, result.nfev, result.info) == ("max_cost", len(calls), {"h": 0})
    assert result.levels.nfev.tolist() == [calls.count(0.5), calls.count(0)]
    assert set(result.migrations.strategy) == {"Promotion"}
    assert not result.evaluations.duplicated(["x0", "x1", "x2", "h"]).any()


def test_a_saved_result_gives_its_report(tmp_path):
    islandopt.minimize(bowl, BOX, **RUN | {"max_cost": 100}).save(tmp_path / "run.npz")
    islandopt.load(tmp_path / "run.npz").report(tmp_path / "page.html")
    assert "<h2>Levels</h2>" in (tmp_path / "page.html").read_text("utf-8")


def test_the_correction_learns_a_multiple_and_a_slope():
    rng = np.random.default_rng(0)
    x, coarse = rng.random((25, 2)), rng.normal(size=(25, 1))
    fine = 1.3 * coarse + x @ [[2.0], [-1.0]] + 4
    found = Correction(x[:20], coarse[:20], fine[:20], np.zeros(2, bool))(x[20:], coarse[20:])
    np.testing.assert_allclose(found, fine[20:], atol=1e-3)


def test_a_stress_that_reads_too_low_does_not_lead_to_a_broken_design():
    def bar(p, h):
        return Outcome(p["a"] + p["b"], {"stress": (1 - h / 2) / (p["a"] * p["b"]) - 1})

    result = islandopt.minimize(bar, {"a": (0.2, 3), "b": (0.2, 3)}, **RUN)
    assert result.success
    assert 2 <= result.fun < 2.001
    assert result.constraints["stress"] == 1 / (result.x["a"] * result.x["b"]) - 1  # Its twin has the same value.
    coarse = result.evaluations[result.evaluations.h > 0]
    np.testing.assert_allclose(coarse.violation, np.maximum(coarse.stress, 0))
    assert result.prices()["stress"] == pytest.approx(1, rel=0.1)


def test_a_fit_has_the_parameters_and_errors_of_the_finest_level():
    t = np.linspace(0, 1, 20)
    y = 2 * t + 1 + 0.01 * np.random.default_rng(0).normal(size=20)
    popt, pcov = islandopt.curve_fit(lambda t, a, b, h: a * t * (1 - h * t / 3) + b, t, y, [(0, 5)] * 2, **RUN)
    expected, covariance = np.polyfit(t, y, 1, cov=True)
    np.testing.assert_allclose(popt, expected, rtol=1e-4)
    np.testing.assert_allclose(pcov, covariance, rtol=0.05)


def test_a_front_is_of_the_finest_level():
    def both(x, h):
        return x[0] - h, (1 - x[0]) ** 2 + (x[1] - 0.3 - h / 5) ** 2 - h

    result = islandopt.pareto(both, [(0, 1)] * 2, n_objectives=2, **RUN)
    np.testing.assert_array_equal(result.fun, [both(x, 0) for x in result.x])
    assert len(result.front) >= 7
    assert np.median(np.abs(result.x[:, 1] - 0.3)) < 0.1


@pytest.mark.parametrize(
    ("coarse", "why"),
    [(lambda x: math.nan, "its evaluations fail"), (lambda x: np.square(x + 1.5).sum(), "no gain at the finest level")],
)
def test_a_level_that_fails_or_misleads_is_dropped(coarse, why, caplog):
    result = islandopt.minimize(lambda x, h: coarse(x) if h else bowl(x, 0), BOX, **RUN | {"max_cost": 600})
    assert "The level h = 0.5 was dropped" in result.message
    assert why in result.levels.dropped[0]
    assert why in caplog.text
    assert result.levels.spent[0] < 0.15 * 600
    assert result.fun < 1e-3


def test_the_next_level_takes_over_from_one_that_fails():
    fidelity = Fidelity("h", ["broken", "rough", "exact"], costs=[0.5, 1, 20])

    def model(x, h):
        return math.nan if h == "broken" else bowl(x, 0.5 * (h == "rough"))

    result = islandopt.minimize(model, BOX, **RUN | {"fidelity": fidelity})
    assert result.levels.dropped.astype(bool).tolist() == [True, False, False]
    assert result.levels.nfev[1] > 50
    assert result.fun < 1e-6


def test_with_no_value_at_the_finest_level_there_is_no_success():
    result = islandopt.minimize(lambda x, h: bowl(x, h) if h else math.nan, BOX, **RUN)
    assert (result.success, result.fun) == (False, math.inf)
    assert "no evaluation at the finest level, h = 0, has given a value" in result.message


@pytest.mark.parametrize("limit", [{"max_evals": 1}, {"max_evals": 60}, {"max_cost": 20}, {"max_cost": 45}])
def test_any_budget_ends_with_a_fine_evaluation(limit):
    result = islandopt.minimize(bowl, BOX, fidelity=MESH, seed=1, **limit)
    assert result.success
    assert result.nfev <= limit.get("max_evals", math.inf)
    assert result.cost <= limit.get("max_cost", math.inf)


def test_a_target_is_not_reached_by_a_coarse_value():
    result = islandopt.minimize(bowl, BOX, target=1e-3, **RUN)
    assert result.stop == "target"
    assert 0 <= result.fun <= 1e-3


def test_a_small_discrete_space_is_exhausted_at_the_finest_level():
    result = islandopt.minimize(lambda p, h: (p["n"] - 2 - 2 * h) ** 2, {"n": Integer(0, 4)}, **RUN)
    assert (result.stop, result.x, sorted(fine_rows(result).n)) == ("exhausted", {"n": 2}, [0, 1, 2, 3, 4])


@pytest.mark.slow
def test_conditions_and_orders():
    def drive(p, h):
        return 0.5 - h if p["kind"] == "belt" else (p["d"] - 0.3 - h / 5) ** 2 - h

    bounds = {"kind": Choice(["belt", "gear"]), "d": Real(0, 1, when="kind == 'gear'")}
    assert islandopt.minimize(drive, bounds, **RUN).x == {"kind": "gear", "d": pytest.approx(0.3, abs=1e-3)}
    sort = islandopt.minimize(lambda p, h: np.abs(p["o"] - range(5)).sum() - h, {"o": Permutation(5)}, **RUN)
    assert sort.fun == 0


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "de"},
        {"algorithm": ["cmaes", "trust"], "migration": ["promotion", "ring"]},
        {"migration": []},
        {"x0": [0.9, 0.9, 0.9], "constraints": "x[0] + x[1] <= 1.9"},
        {"jac": lambda x, h: 2 * (x - 1) - h},
        {"eval_timeout": 60},
        {"mode": "async", "threads": 3},
    ],
)
def test_with_other_options(options):
    result = islandopt.minimize(bowl, BOX, **RUN, **options)
    assert result.fun == bowl(result.x, 0) == fine_rows(result).query("fun >= @result.fun").fun.min() < 3
    assert 380 < result.cost <= 400
    coarse = result.evaluations[result.evaluations.h > 0]
    assert coarse.fun.tolist() == [bowl(x, 0.5) for x in coarse[["x0", "x1", "x2"]].to_numpy()] != []


def test_a_batched_objective_gets_one_level_at_a_time():
    result = islandopt.minimize(lambda rows, h: [bowl(x, h) for x in rows], BOX, batched=True, concurrency=4, **RUN)
    assert result.fun == bowl(result.x, 0) < 1e-3


def test_one_answer_on_any_threads_and_coarse_points_pass_a_fine_one():
    passed, fine_is_out = [], threading.Event()

    def slow(x, h):
        passed.append(bool(h) and fine_is_out.is_set())
        if not h and len(passed) < 10:
            fine_is_out.set()
            time.sleep(1)
            fine_is_out.clear()
        return bowl(x, h)

    alone = islandopt.minimize(bowl, BOX, concurrency=3, **RUN)
    together = islandopt.minimize(slow, BOX, concurrency=3, threads=3, **RUN)
    pd.testing.assert_frame_equal(*(run.evaluations.drop(columns="seconds") for run in (alone, together)))
    assert sum(passed) >= 20
    assert alone.fun < 1e-3


@pytest.mark.slow
def test_one_answer_on_ray():
    def model(x, h):
        return float(np.square(x - 1).sum() - h * (x.sum() + 5))

    runs = [islandopt.minimize(model, BOX, concurrency=2, workers=workers, **RUN) for workers in (1, 2)]
    assert_same(*runs)


@pytest.mark.parametrize("concurrency", [None, 3])
def test_a_run_that_was_cut_short_goes_on_to_the_same_end(tmp_path, concurrency):
    calls, options = [], RUN | {"concurrency": concurrency}

    def model(x, h):
        calls.append(h)
        if len(calls) in (30, 58, 90):
            raise RuntimeError("no licence")
        return bowl(x, h)

    for _ in range(3):
        with pytest.raises(RuntimeError):
            islandopt.minimize(model, BOX, checkpoint=tmp_path, recheck=False, **options)
    result = islandopt.minimize(model, BOX, checkpoint=tmp_path, recheck=False, **options)
    whole = islandopt.minimize(bowl, BOX, **options)
    pd.testing.assert_frame_equal(*(run.evaluations.drop(columns="seconds") for run in (result, whole)))
    assert len(calls) == result.nfev + 3
    assert islandopt.load(tmp_path).cost == result.cost


def test_a_stored_run_takes_a_larger_budget_and_forgets_its_best(tmp_path):
    first = islandopt.minimize(bowl, BOX, checkpoint=tmp_path, **RUN | {"max_cost": 150})
    islandopt.forget(tmp_path, where=f"h == 0 and fun <= {first.fun!r}")
    assert islandopt.load(tmp_path).fun == fine_rows(first).fun.nsmallest(2).iloc[1]
    more = islandopt.minimize(bowl, BOX, checkpoint=tmp_path, **RUN)
    assert 380 < more.cost <= 400
    assert 0 <= more.fun < 1e-4
    with pytest.raises(islandopt.CheckpointError, match="costs"):
        islandopt.minimize(bowl, BOX, checkpoint=tmp_path, **RUN | {"fidelity": Fidelity("h", [0.5, 0], [1, 9])})


@pytest.mark.parametrize("batch", [1, 4])
def test_a_trial_names_its_level(batch):
    search = islandopt.Optimizer(BOX, **RUN)
    while not search.done:
        for trial in reversed(search.ask(batch)):
            search.tell(trial, bowl(trial.x, trial.level))
    assert search.ask() == []
    assert (search.result.stop, search.result.fun) == ("max_cost", bowl(search.result.x, 0))
    assert search.result.fun < 1e-3
    assert search.result.cost <= 400


def test_known_points_of_both_levels_are_not_paid_for_again(tmp_path):
    first = islandopt.minimize(bowl, BOX, **RUN | {"max_cost": 150})
    first.evaluations.to_csv(tmp_path / "first.csv", index=False)
    for known in first, tmp_path / "first.csv":
        second = islandopt.minimize(bowl, BOX, known=known, **RUN | {"max_cost": 100})
        assert len(second.known) == first.nfev
        assert not pd.concat([first.evaluations, second.evaluations]).duplicated(["x0", "x1", "x2", "h"]).any()
        assert 0 <= second.fun < first.fun
    plain = islandopt.minimize(lambda x: bowl(x, 0), BOX, known=first, max_evals=3, seed=1)
    assert len(plain.known) == len(fine_rows(first))


def test_known_points_must_say_their_level():
    coarse = islandopt.minimize(lambda x: bowl(x, 0.5), BOX, max_evals=40, seed=1)
    with pytest.raises(UsageError, match="Say at which level"):
        islandopt.minimize(bowl, BOX, known=coarse, **RUN)
    result = islandopt.minimize(bowl, BOX, known=coarse, earlier={"h": 0.5}, **RUN)
    assert 0 <= result.fun < 1e-6


def test_evaluate_uses_the_finest_level():
    result = islandopt.evaluate(bowl, BOX, [[1, 1, 0]], fidelity=MESH)
    assert (result.fun, result.cost) == (1, 20)


def test_a_strategy_sees_the_levels_and_may_take_over_the_promotion():
    class Trusting(Strategy):
        """It claims a value, which does not count at another level."""

        every = 20

        def migrate(self, islands, ctx):
            assert [level.level for level in ctx.levels] == [0.5, 0]
            assert [island.level for island in islands] == [0, 0, 0.5, 0.5]
            return [Move(0, x, -99.0, source=2) for x in ctx.levels[0].candidates(1)]

    result = islandopt.minimize(bowl, BOX, migration=Trusting(), **RUN)
    assert set(result.migrations.strategy) == {"Trusting"}
    assert 0 <= result.fun < 0.2


def test_a_level_keeps_an_island():
    class Ending(Promotion):
        def migrate(self, islands, ctx):
            return [Retire(island.index) for island in islands if island.level == 0]

    with pytest.raises(islandopt.PluginError, match="leave its level with no island"):
        islandopt.minimize(bowl, BOX, migration=Ending(), **RUN)


def test_costs_that_are_far_from_the_times_are_reported(caplog):
    with caplog.at_level(logging.WARNING):
        result = islandopt.minimize(lambda x, h: time.sleep(0.005) or bowl(x, h), BOX, **RUN | {"max_cost": 150})
    assert "declared cost is 0.05 times" in result.message
    assert "declared cost is 0.05 times" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        (("h", [1], [1]), "two levels or more"),
        (("h", [2, 2.0], [1, 2]), "list each once"),
        (("h", [2, 1], None), "needs costs"),
        (("h", [2, 1], [1]), "a cost for each level"),
        (("h", [2, 1], [0, 1]), "above 0"),
        (("h", [2, 1], [1, math.nan]), "finite"),
        (("h", [1, 2], [9, 1]), "coarsest level first"),
        (("h", [None, 1], [1, 2]), "number or a word"),
        (("h", "ab", [1, 2]), "must be a list"),
        (("mesh size", [2, 1], [1, 2]), "must be a word"),
    ],
)
def test_bad_levels_are_refused(arguments, mend):
    with pytest.raises(UsageError, match=mend):
        Fidelity(*arguments)


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ({"fidelity": None}, "max_cost needs a fidelity"),
        ({"fidelity": [0.5, 0]}, "as in Fidelity"),
        ({"max_cost": 19}, "finest level costs 20"),
        ({"noisy": True}, "noisy=True cannot go with"),
        ({"bounds": {"h": (0, 1)}}, "also the name of a variable"),
        ({"fun": lambda x: 0}, "takes no keyword h"),
    ],
)
def test_calls_that_cannot_work_are_refused(options, mend):
    with pytest.raises(UsageError, match=mend):
        islandopt.minimize(**{"fun": lambda x, h: pytest.fail("it ran"), "bounds": BOX, **RUN, **options})


def test_a_point_that_is_told_goes_to_the_level_at_which_it_is_out():
    search = islandopt.Optimizer(BOX, **RUN)
    fine, twin = search.ask(2)
    with pytest.raises(UsageError, match="out at several levels"):
        search.tell(twin.x, bowl(twin.x, twin.level))
    search.tell(fine, bowl(fine.x, fine.level))
    search.tell(twin.x, bowl(twin.x, twin.level))
    assert search.result.evaluations[["h", "fun"]].values.tolist() == [[0, 3], [0.5, 0.5]]


def test_a_table_with_coarse_rows_lends_a_plain_run_only_its_fine_ones(tmp_path):
    earlier = islandopt.minimize(bowl, BOX, **RUN | {"max_cost": 100})
    earlier.evaluations.to_csv(tmp_path / "earlier.csv", index=False)
    for known in earlier.evaluations, tmp_path / "earlier.csv":
        result = islandopt.Optimizer(BOX, known=known).result
        assert (result.fun, len(result.known)) == (pytest.approx(earlier.fun), len(fine_rows(earlier)))


def test_a_table_of_named_points_must_say_its_level():
    table = pd.DataFrame({"a": [0.5], "fun": [1.0]})
    with pytest.raises(UsageError, match=r"Say at which level .* earlier=\{'h'"):
        islandopt.minimize(lambda p, h: p["a"], {"a": (0, 1)}, known=table, **RUN)


def test_forgetting_frees_the_cost(tmp_path):
    before = islandopt.minimize(bowl, BOX, **RUN | {"max_cost": 100}, checkpoint=tmp_path)
    islandopt.forget(tmp_path, where="h == 0")
    after = islandopt.load(tmp_path)
    assert (after.cost, after.fun, after.info) == (before.levels.spent[0], math.inf, {})
