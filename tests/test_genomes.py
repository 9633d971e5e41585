"""Values of the user's own making."""

import json

import numpy as np
import pandas as pd
import pytest

import islandopt
from islandopt import Choice, Genome, PluginError, Real, UsageError
from islandopt.testing import assert_same

TARGET = [3, 1, 4, 1, 5]


def sample(rng):
    return {"digits": rng.integers(10, size=rng.integers(1, 9))}


def mutate(value, rng):
    digits, place = value["digits"], rng.integers(len(value["digits"]) + 1)
    digits[place : place + rng.integers(2)] = rng.integers(10, size=rng.integers(2))
    return value


def cross(a, b, rng):
    return {"digits": a["digits"][: (cut := rng.integers(6))] + b["digits"][cut:]}


def wrong(p):
    digits = p["list"]["digits"]
    return sum(a != b for a, b in zip(digits, TARGET, strict=False)) + abs(len(digits) - 5) + (p["t"] - 0.5) ** 2


BOUNDS = {"list": Genome(sample, mutate, cross), "t": Real(0, 1)}


@pytest.mark.parametrize("genome", [BOUNDS["list"], Genome(sample, mutate)])
def test_the_target_is_bred(genome):
    result = islandopt.minimize(wrong, BOUNDS | {"list": genome}, max_evals=2000, seed=1)
    assert result.x["list"] == {"digits": TARGET} and result.fun == wrong(result.x) < 1e-4
    assert result.evaluations.fun.tolist() == list(map(wrong, result.evaluations.to_dict("records")))


def test_cross_is_used_and_no_genome_runs_twice():
    crossed, seen = [], []
    genome = Genome(sample, mutate, lambda a, b, rng: crossed.append(1) or cross(a, b, rng))
    islandopt.minimize(lambda p: seen.append(json.dumps(p)) or wrong(p | {"t": 0}), {"list": genome}, max_evals=900)
    assert crossed and len(set(seen)) == len(seen) == 900


@pytest.mark.parametrize("record", [True, False])
def test_a_run_resumes_to_the_same_answer(tmp_path, record):
    options = {"max_evals": 500, "seed": 1, "record": record, "x0": {"list": {"digits": (7, 7)}, "t": 0.1}}
    islandopt.minimize(wrong, BOUNDS, checkpoint=tmp_path, callback=lambda state: state.nfev > 200, **options)
    resumed = islandopt.minimize(wrong, BOUNDS, checkpoint=tmp_path, **options)
    assert_same(resumed, islandopt.minimize(wrong, BOUNDS, **options))
    assert islandopt.load(tmp_path).x == resumed.x


@pytest.mark.parametrize(
    "fault, words",
    [
        (lambda value: 1 / 0, r"mutate\(\{'digits'.*raised ZeroDivisionError"),
        (lambda value: {"digits": {1}}, "mutate returned .* a set cannot be stored"),
        (lambda value: {1: 2}, "keys are not all text"),
        (lambda value: [np.nan], "nan cannot be stored"),
        (lambda value: None, "return statement"),
        (lambda value: value.update(itself=value) or value, "holds itself"),
    ],
)
def test_a_bad_mutation_ends_the_run_and_loses_nothing(tmp_path, fault, words):
    calls, paid = [], []

    def failing(value, rng):
        calls.append(1)
        return fault(value) if len(calls) > 60 else mutate(value, rng)

    def fun(p):
        paid.append(repr(p))
        return wrong(p)

    options = {"max_evals": 300, "seed": 1, "checkpoint": tmp_path}
    with pytest.raises(PluginError, match=words) as raised:
        islandopt.minimize(fun, BOUNDS | {"list": Genome(sample, failing, cross)}, **options)
    assert len(raised.value.result.evaluations) == len(islandopt.load(tmp_path).evaluations) == len(paid) > 30
    assert islandopt.load(tmp_path).fun == raised.value.result.fun == raised.value.result.evaluations.fun.min()
    mended = islandopt.minimize(fun, BOUNDS, **options)
    assert mended.nfev == len(paid) - mended.redone == len(set(paid)) == 300 and mended.redone == 1


def test_trials_are_open_again_in_a_new_optimizer(tmp_path):
    with islandopt.Optimizer(BOUNDS, seed=1, checkpoint=tmp_path) as search:
        for trial in search.ask(20):
            search.tell(trial, wrong(trial.x))
        asked = search.ask(5)
    with islandopt.Optimizer(BOUNDS, seed=1, checkpoint=tmp_path) as search:
        assert [trial.x for trial in search.pending] == [trial.x for trial in asked]


def test_known_genomes_tables_and_the_report(tmp_path):
    first = islandopt.minimize(wrong, BOUNDS, max_evals=60, seed=1, checkpoint=tmp_path / "run")
    first.evaluations.to_csv(table := tmp_path / "made.csv", index=False)
    for source in tmp_path / "run", table, pd.read_csv(table):
        again = islandopt.minimize(wrong, BOUNDS, known=source, max_evals=3, seed=2)
        assert len(again.known) == 60 and again.fun <= first.fun + 1e-12
    assert islandopt.evaluate(wrong, BOUNDS, [first.x]).fun == first.fun
    assert islandopt.evaluate(wrong, BOUNDS, sample=5, seed=1).nfev == 5
    first.report(tmp_path / "page.html")
    assert "a genome" in (tmp_path / "page.html").read_text("utf-8")


def test_a_deep_tree_is_stored_whole(tmp_path):
    def depth(tree):
        return 1 + depth(tree[0]) if tree else 0

    bounds = {"tree": Genome(lambda rng: [], lambda tree, rng: [tree], when="grown"), "grown": Choice([False, True])}
    result = islandopt.maximize(lambda p: depth(p.get("tree")), bounds, max_evals=40, seed=1, checkpoint=tmp_path)
    made = islandopt.load(tmp_path).evaluations
    assert result.fun > 20 and list(map(depth, made.tree)) == made.fun.tolist()


def test_a_front_and_a_child_process():
    front = islandopt.pareto(lambda p: (wrong(p), len(p["list"]["digits"])), BOUNDS, n_objectives=2, max_evals=400)
    assert [wrong(row) for row in front.front.to_dict("records")] == front.fun[:, 0].tolist()
    assert_same(*(islandopt.minimize(wrong, BOUNDS, max_evals=60, seed=1, eval_timeout=t) for t in (None, 30)))


def test_what_cannot_take_a_genome_is_refused():
    for options, words in (
        ({"algorithm": "de"}, "invalid"),
        ({"algorithm": "bayes"}, "compare"),
        ({"dtype": "float32"}, "float64"),
    ):
        with pytest.raises(UsageError, match=words):
            islandopt.minimize(pytest.fail, BOUNDS, **options)
    with pytest.raises(UsageError, match="needs a function as its mutate"):
        islandopt.minimize(pytest.fail, {"g": Genome(sample, None)})
    with pytest.raises(UsageError, match="cannot be given list, a Genome"):
        islandopt.minimize(islandopt.Command(["echo", "{t}"]), BOUNDS)


@pytest.mark.slow
def test_one_answer_on_ray():
    assert_same(*(islandopt.minimize(wrong, BOUNDS, max_evals=200, seed=1, concurrency=4, workers=n) for n in (1, 2)))
