"""Any combination of features keeps the first two invariants, or is refused before any work."""

from dataclasses import replace

import pytest
from drawn.cases import draw
from drawn.model import Model
from drawn.oracle import check
from support import exhaustive, slow_case

PLAIN = {"goal": "minimize", "variables": "box", "dim": 2, "form": "batched", "noisy": False, "algorithm": None}


@pytest.mark.parametrize(
    "seed", [s if s < 10 and draw(s).form != "compiled" and draw(s).evals < 999 else slow_case(s) for s in range(20)]
)
def test_a_drawn_combination(seed):
    check(replace(case := draw(seed, long=False), evals=min(case.evals, 120 if case.goal == "tell" else 2200)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "algorithm"),
    [
        ({"evals": 50}, "trust"),
        ({"evals": 200}, "surrogate-cmaes"),
        ({"evals": 1500, "concurrency": None}, "cmaes"),
        ({"evals": 200, "dim": 20}, "local"),
        ({"evals": 30_000}, "short-jso"),
        ({"evals": 200, "dim": 52}, "local"),
        ({"evals": 700, "noisy": True}, "noisy-cmaes"),
        ({"evals": 300, "goal": "fit"}, "gauss-newton"),
        exhaustive({"evals": 3000, "goal": "pareto"}, "nsga3"),
    ],
    ids=str,
)
def test_each_regime_of_the_default(changes, algorithm):
    case = replace(draw(changes["evals"]), stop="max_evals", resume="callback", **PLAIN | changes)
    assert algorithm in set(check(case).islands.algorithm)


def test_the_oracle_sees_a_false_value(monkeypatch):
    call = Model.call
    monkeypatch.setattr(Model, "call", lambda model, x: call(model, x) + 1e-9)
    with pytest.raises(AssertionError):
        check(replace(draw(0), evals=20, stop="max_evals", **PLAIN))
