"""The strategy that learns routes, changes algorithms and retires islands."""

import numpy as np
import pytest
from support import BOX, bowl, quick

import islandopt
from islandopt import UsageError
from islandopt.algorithms import AskTell
from islandopt.migration import Adaptive, Arrival, Context, IslandView, Move, Reconfigure, Retire
from islandopt.testing import check_strategy


class Blind(AskTell):
    def ask(self, island):
        return island.sample(island.population)

    def tell(self, island, x, f):
        pass


def call(strategy, state, values, algorithms, progress=0.0, moves=(), iteration=1):
    islands = [
        IslandView(i, 5, np.zeros((1, 2)), np.array([[0.0, f]]), algorithm=algorithm)
        for i, (f, algorithm) in enumerate(zip(values, algorithms, strict=True))
    ]
    ctx = Context(iteration, 0, progress, np.zeros(2), min(values), np.zeros(2), np.ones(2), state, (1, 0))
    ctx.moves = list(moves)
    return list(strategy.migrate(islands, ctx))


def test_a_stalled_island_gets_migrants_and_then_the_algorithm_that_gains():
    # Island 1 is far behind, but would catch up at its pace. Island 2 gains too, but too slowly.
    state, strategy = {}, Adaptive(patience=2, fewest=None)
    rounds = [call(strategy, state, [10 - n, 100 - 15 * n, 50 - n / 10], "abc") for n in range(5)]
    assert [[(type(a), a.target) for a in actions] for actions in rounds] == [
        [],
        [],
        [(Move, 2)],
        [(Move, 2)],
        [(Reconfigure, 2)],
    ]
    assert rounds[-1][0].algorithm.algorithm == "a"


def test_the_route_that_has_paid_is_taken_more_often():
    state, strategy, sources = {}, Adaptive(patience=1, fewest=None), []
    for n in range(60):
        news = [Arrival(source, 2, 1, float(source == 1), True, 2.0) for source in sources[-1:]]
        sources += [a.source for a in call(strategy, state, [1, 2, 9], "aaa", moves=news, iteration=n) if a.target == 2]
    assert sources[-30:].count(1) >= 27


def test_copies_retire_before_an_algorithms_last_island_and_the_leader_never():
    def retired(progress):
        actions = call(Adaptive(), {}, [5, 1, 90, 3, 80, 70, 4, 2], "aabacdaa", progress)
        return [action.target for action in actions if isinstance(action, Retire)]

    assert [retired(0), retired(0.3), retired(0.6), retired(0.9)] == [
        [],
        [0, 3, 6, 7],
        [0, 2, 3, 4, 6, 7],
        [0, 2, 3, 4, 5, 6, 7],
    ]


def test_in_a_run_blind_islands_take_up_the_algorithm_that_works():
    options = {"algorithm": [Blind(), "cmaes"], "islands": 4, "population": 8, "max_evals": 3000}
    kept = quick(migration="adaptive(every=3, fewest=None)", **options)
    assert kept.islands.algorithm.tolist() == ["cmaes"] * 4 and set(kept.changes.before) == {"Blind"}
    halved, ring = (
        quick(migration="adaptive", bounds=BOX * 4, **options),
        quick(migration="ring", bounds=BOX * 4, **options),
    )
    assert (halved.changes.action == "retire").sum() == 3 and halved.fun < ring.fun / 100


@pytest.mark.parametrize(
    "options", [{}, {"constraints": lambda x: np.abs(x - 2).sum() - 0.3}], ids=["free", "constrained"]
)
def test_the_contract(options):
    check_strategy("adaptive(every=2, patience=1)", islands=[1, 5], algorithm=["de", "pso", Blind()], **options)


def test_it_is_for_one_objective():
    with pytest.raises(UsageError, match="Adaptive is for one objective"):
        islandopt.pareto(lambda x: (bowl(x), x[0]), BOX, n_objectives=2, migration="adaptive")
