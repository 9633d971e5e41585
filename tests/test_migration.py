import networkx
import numpy as np
import pytest
from support import BOX, Recorder, quick, rugged

from islandopt import PluginError, UsageError
from islandopt.migration import (
    STRATEGIES,
    Context,
    IslandView,
    Migration,
    Move,
    OnStagnation,
    Ring,
    Strategy,
    WorstReplacement,
    XorPartner,
    topologies,
)
from islandopt.testing import assert_same, check_strategy


class Broadcast(Strategy):
    every = 10
    elites = 1

    def migrate(self, islands, ctx):
        for island in islands:
            yield Move(target=island.index, x=ctx.best_x, f=ctx.best_f)


class Calls(Strategy):
    elites = None

    def __init__(self, function, every=1):
        self.function, self.every = function, every

    def migrate(self, islands, ctx):
        return self.function(islands, ctx)


def moves_of(strategy, n, round=0, dim=5, stalled=()):
    """Island i has ten rows: row r is all 100 i + r, with that value."""
    rows = [100.0 * i + np.arange(10) for i in range(n)]
    islands = [
        IslandView(i, 10, np.tile(f[:, None], dim), np.column_stack([0 * f, f]), stalled=50 * (i in stalled))
        for i, f in enumerate(rows)
    ]
    ctx = Context(5 * round, round, 0.5, -np.ones(dim), -1.0, np.zeros(dim), np.ones(dim), {}, (1, 0))
    return list(strategy.migrate(islands, ctx))


def test_xor_partners_by_hand():
    def partners(n, round, source):
        return [move.target for move in moves_of(XorPartner(), n, round) if move.source == source]

    assert [partners(8, round, 5) for round in range(4)] == [[4, 7], [1, 4], [7, 1], [4, 7]]
    assert [partners(5, round, 4) for round in range(3)] == [[], [0], [0]]
    assert partners(2, 0, 0) == [1] and partners(1, 0, 0) == []
    assert {(move.count, move.f - 100 * move.source) for move in moves_of(XorPartner(), 8)} == {(7, 0)}


@pytest.mark.parametrize("n", [3, 5, 6, 8])
@pytest.mark.parametrize("strategy", [XorPartner(), *map(Migration, topologies.NAMED)], ids=repr)
def test_every_island_is_reached(n, strategy):
    edges = [(move.source, move.target) for round in range(3) for move in moves_of(strategy, n, round)]
    graph = networkx.DiGraph(edges)
    assert len(graph) == n and networkx.is_strongly_connected(graph) and not networkx.number_of_selfloops(graph)


def test_the_half_and_half_point():
    move = moves_of(WorstReplacement(), 3)[2]
    assert (move.target, move.x.tolist(), move.f, move.only_if_better) == (2, [200, 200, -1, -1, -1], None, False)


def test_topologies_by_hand():
    assert topologies.ring(3) == [[1], [2], [0]]
    assert topologies.star(3) == [[1, 2], [0], [0]]
    assert topologies.hypercube(8)[5] == [4, 7, 1]
    assert topologies.torus(12)[0] == [1, 3, 4, 8]  # three rows of four
    for given in [[1], [0, 2], [1]], {0: [1], 1: [0, 2], 2: [1]}, networkx.path_graph(3), networkx.path_graph("abc"):
        assert [(m.source, m.target) for m in moves_of(Migration(given), 3)] == [(0, 1), (1, 0), (1, 2), (2, 1)]
    with pytest.raises(UsageError, match="names island 4"):
        quick(algorithm="de", islands=4, migration=Migration(networkx.cycle_graph(5)))


def test_selections():
    def mean_row(selection):
        return np.mean(
            [m.f % 100 for r in range(60) for m in moves_of(Migration(selection=selection, migrants=3), 8, r)]
        )

    assert mean_row("best") == 1
    assert mean_row("random") == pytest.approx(4.5, abs=0.25)
    assert mean_row("tournament") == pytest.approx(2.85, abs=0.25)  # the mean of the lesser of two digits


def test_schedules():
    assert [m.target for m in moves_of(Migration(schedule=OnStagnation(20)), 4, stalled=[2])] == [2]
    for schedule, expected in (7, [7, 14]), (lambda islands, ctx: ctx.iteration in (2, 11), [2, 11]):
        result = quick(algorithm="de", migration=Migration(schedule=schedule), max_iter=15, max_evals=None)
        assert result.migrations["iteration"].unique().tolist() == expected
    flat = quick(lambda x: 0, algorithm="de", migration=Migration(schedule="stagnation"), max_iter=26, max_evals=None)
    assert flat.migrations["iteration"].unique().tolist() == [20, 25]


def after(move):
    """The values of an island that held 1 to 8 when the move came. Its own trials all fail, so none enters."""
    seen, allowed = [], {*range(9), 4.5, 6.9}

    def look(islands, ctx):
        seen.append(islands[0].f.tolist())
        return [move] * (ctx.round == 0)

    options = {"algorithm": "goa(invariant=false)", "islands": 1, "population": 8, "max_iter": 3, "x0": np.c_[1:9]}
    result = quick(lambda x: x[0] if x[0] in allowed else np.nan, [(-0.5, 9.5)], migration=Calls(look), **options)
    assert seen[0] == [1, 2, 3, 4, 5, 6, 7, 8]
    return seen[1], result.migrations["accepted"].item(), result.nfev - 32


def test_replaced_rows_by_hand():
    assert after(Move(0, [4.5], 4.5)) == ([1, 2, 3, 4, 4.5, 5, 6, 7], 1, 0)
    assert after(Move(0, [4.5], 4.5, count=6)) == ([1, 2, 3, 4, 4.5, 4.5, 4.5, 4.5], 4, 0)
    assert after(Move(0, [0], None, count=6)) == ([0] * 6 + [1, 2], 6, 1)
    assert after(Move(0, [4.5], 4.5, count=5, only_if_better=False)) == ([1, 2, 3] + [4.5] * 5, 5, 0)
    assert after(Move(0, [6.9], 6.9, replace="similar")) == ([1, 2, 3, 4, 5, 6, 6.9, 8], 1, 0)
    assert after(Move(0, [8], 8.0))[1] == 0
    values, accepted, _ = after(Move(0, [0], 0.0, count=3, replace="random"))
    assert (values.count(0), accepted) == (3, 3) and values[3:] != [1, 2, 3, 4, 5]


def test_strategies_keep_their_own_schedules_and_the_log_names_them():
    log = quick(preset="pgoa", max_iter=16, max_evals=None).migrations
    assert list(log) == ["iteration", "strategy", "source", "target", "value", "accepted"]
    rounds = log.groupby("strategy")["iteration"].unique()
    assert (list(rounds["XorPartner"]), list(rounds["WorstReplacement"])) == ([5, 10, 15], [3, 6, 9, 12, 15])
    assert log[log.iteration == 15]["strategy"].tolist() == ["XorPartner"] * 16 + ["WorstReplacement"] * 8


def test_a_false_value_or_a_point_outside_never_reaches_the_result():
    f = Recorder()
    result = quick(f, migration=Calls(lambda islands, ctx: [Move(0, [4, 4, 4], -1e9), Move(1, [9, 0, 0], -1e9)]))
    assert result.fun == min(f.values) and np.max(f.points) == 5


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda: [Move(4, np.zeros(3))], "target is 4"),
        (lambda: [Move(-1, np.zeros(3))], "target is -1"),
        (lambda: [Move(0, np.zeros(2))], "length 3"),
        (lambda: [Move(0, [0, np.nan, 0])], "not finite"),
        (lambda: [Move(0, np.zeros(3), np.nan)], "its f is nan"),
        (lambda: [Move(0, np.zeros(3), replace="best")], "its replace"),
        (lambda: [Move(0, np.zeros(3), count=0)], "its count"),
        (lambda: [(0, np.zeros(3))], "not a Move"),
        (lambda: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_strategy_is_named_and_the_best_is_kept(moves, message):
    f = Recorder()
    with pytest.raises(PluginError, match=f"strategy Calls .*{message}") as caught:
        quick(f, algorithm="de", migration=[Ring(2), Calls(lambda islands, ctx: moves(), every=2)])
    assert (caught.value.result.fun, caught.value.result.nfev) == (min(f.values), 384)


def test_views_are_read_only():
    with pytest.raises(PluginError, match="read-only"):
        quick(algorithm="de", migration=Calls(lambda islands, ctx: islands[0].x.fill(0)))


@pytest.mark.parametrize(
    "strategy", [*STRATEGIES, Broadcast, Migration("random", "tournament", "similar", "stagnation")], ids=str
)
def test_contract(strategy):
    check_strategy(strategy)


def test_the_checks_catch_what_they_should():
    class Forgetful(Strategy):
        calls = 0

        def migrate(self, islands, ctx):
            self.calls += 1
            yield Move(0, np.full(4, self.calls / 10))

    faulty = {
        "not its point's": Calls(lambda islands, ctx: [Move(0, np.zeros(4), -50.0)]),
        "global random generator": Calls(lambda islands, ctx: [Move(0, np.random.rand(4))]),
        "target is 1": Calls(lambda islands, ctx: [Move(1, ctx.best_x)]),
        "after a resume": Forgetful(),
    }
    for message, strategy in faulty.items():
        with pytest.raises(AssertionError, match=message):
            check_strategy(strategy)


@pytest.mark.slow
def test_broadcast_on_one_and_two_workers(ray_up):
    options = {"algorithm": "de", "islands": 8, "max_evals": 9000, "migration": Broadcast()}
    result = quick(rugged, BOX, **options)
    assert_same(result, quick(rugged, BOX, workers=2, **options))
    assert result.migrations["accepted"].sum() == 24


def test_the_default_hands_the_best_to_its_refiners_alone():
    result = quick(rugged, max_evals=10_000)
    assert set(result.islands["algorithm"][result.migrations["target"]]) == {"local", "coordinate"}
