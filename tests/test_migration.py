import networkx
import numpy as np
import pytest
from support import BOX, EVERY, Recorder, bowl, quick, rugged, slow_but, slow_case, suited

from islandopt import PluginError, UsageError
from islandopt.algorithms import AskTell
from islandopt.migration import (
    STRATEGIES,
    Context,
    IslandView,
    Migration,
    Move,
    OnStagnation,
    Restart,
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
    values, taken, _ = after(Move(0, [0], 0.0, count=3, replace="random"))
    assert (values.count(0), taken) == (3, 3) and values[3:] != [1, 2, 3, 4, 5]


CORNER = Restart(0, [4, 4, 4], [5, 5, 5])
GUEST = np.array([-3.0, -3.0, -3.0])  # far from the corner and from the minimum


def accepted(result):
    """The rows that each migrant took. A restart is in the log too, with no value."""
    return result.migrations.dropna(subset="value").accepted


def once(*moves, round=3, every=1):
    return Calls(lambda islands, ctx: moves if ctx.round == round else None, every)


@pytest.mark.parametrize("order", ["restart first", "move first", "two strategies"])
def test_a_restarted_island_begins_with_its_migrants(order):
    """The migrant is worse than all the old members, and the objective is so flat that none of the new ones moves."""

    def terraces(x):
        return 2.0 if np.array_equal(x, GUEST) else 1.0 if len(f.points) <= 32 else 3.0 + len(f.points)

    seen, move, f = [], Move(0, GUEST, 2.0, count=3), Recorder(terraces)
    sending = {"restart first": [once(CORNER, move)], "move first": [once(move, CORNER)]}.get(
        order, [once(move), once(CORNER)]
    )
    look = Calls(lambda islands, ctx: seen.append(islands[0]))
    options = {"algorithm": "de", "islands": 1, "population": 8, "max_iter": 6, "max_evals": None}
    result = quick(f, migration=[*sending, look], **options)
    assert seen[3].f.tolist() == [1] * 8 and seen[4].restarts == 1
    assert (seen[4].x[:3] == GUEST).all() and (seen[4].x[3:] >= 4).all()
    assert accepted(result).tolist() == [3] and result.nfev == 8 * 7 + 5


class Notes(AskTell):
    """It draws batches of five, and notes what happens to it."""

    events = []  # noqa: RUF012 (each island has a copy of the object, so the class keeps them)

    def start(self, island):
        self.events.append("start")

    def arrive(self, island, x, f):
        self.events.append(x.tolist())

    def ask(self, island):
        return island.sample(5)

    def tell(self, island, x, f):
        pass


@pytest.mark.parametrize("concurrency", [None, 3])
@pytest.mark.slow
def test_a_numpy_algorithm_is_handed_its_migrants_after_the_restart(concurrency):
    """With a concurrency, the moves come while a batch is out. Three migrants compete for two rows."""
    Notes.events.clear()
    moves = [Move(0, GUEST - 1), CORNER, Move(0, GUEST), Move(0, GUEST + 0.5)]
    result = quick(algorithm=Notes(), islands=1, population=2, migration=once(*moves), concurrency=concurrency)
    assert Notes.events == ["start", "start", GUEST.tolist(), (GUEST + 0.5).tolist()]
    assert result.islands["restarts"].tolist() == [1]


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "jso", "population": 8},
        {"algorithm": "de", "population": 8},
        {"algorithm": "cmaes"},
        slow_case({}),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_migrant_leads_a_restart_that_comes_in_the_middle_of_an_iteration(options, tmp_path):
    """Nothing but the migrant shows the way to the well. The run is then cut and continued at its first iterations."""

    def well(x):
        return min(bowl(x) + 50, 30 * np.sum((x + 4) ** 2) ** 0.5 + 20 + 1e3 * (np.abs(x + 4).max() > 0.9))

    def sent(islands, ctx):
        for island in islands if ctx.round == 3 else ():
            yield Move(island.index, [-4.3, -3.7, -4.3], count=3)
            yield Restart(island.index, [-3, -3, -3], [-2, -2, -2])

    options = {**options, "islands": 2, "concurrency": 3, "max_evals": 240, "migration": Calls(sent)}
    result = quick(well, **options)
    assert result.fun < well(np.array([-4.3, -3.7, -4.3])) and (accepted(result) > 0).all()
    assert result.islands["restarts"].all()
    for _ in range(6):
        calls = iter([False, True])
        quick(well, checkpoint=tmp_path, callback=lambda state, calls=calls: next(calls), **options)
    assert_same(result, quick(well, checkpoint=tmp_path, **options))


@pytest.mark.parametrize("algorithm", slow_but(EVERY, "de"))
def test_every_algorithm_goes_on_from_a_restart_with_migrants(algorithm):
    """The first migrant takes one row, and the second all. In a pipeline, an island restarts when its turn comes."""
    rounds = []

    def sent(islands, ctx):
        rounds.append(ctx.round)
        if ctx.round in (0, 5):
            yield Move(0, islands[1].x[0], count=999 if ctx.round else 1)
            yield Restart(0, ctx.low, ctx.high)

    result = suited(algorithm, dim=12)(islands=2, migration=Calls(sent), callback=lambda state: len(rounds) > 24)
    assert result.islands["restarts"][0] >= 2 and (accepted(result) > 0).sum() == 2


@pytest.mark.slow
def test_a_migrant_that_an_islands_own_restart_would_lose_is_not_logged_as_accepted():
    """On a flat objective, jSO restarts after every iteration."""
    seen = []
    strategies = [once(Move(0, GUEST, -1.0)), Calls(lambda islands, ctx: seen.append(islands[0].f.min()))]
    result = quick(lambda x: 0.0, algorithm="jso", population=8, migration=strategies, max_evals=200)
    assert len(seen) > 5 and min(seen) == 0 and result.migrations.accepted.tolist() == [0]


def test_strategies_keep_their_own_schedules_and_the_log_names_them():
    log = quick(preset="pgoa", max_iter=16, max_evals=None).migrations
    assert list(log) == ["iteration", "strategy", "source", "target", "value", "accepted", "improved"]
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
@pytest.mark.slow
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
