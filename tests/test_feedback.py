"""What a strategy is told of the run, and what a result says of its migration."""

import copy
import pickle
import re
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from support import BOX, Recorder, bowl, quick, rugged

import islandopt
from islandopt import PluginError
from islandopt.algorithms import AskTell
from islandopt.api.arguments import Arguments
from islandopt.api.configure import configure
from islandopt.driver.loop import Driver
from islandopt.driver.view import RunView
from islandopt.migration import Migration, Move, Reconfigure, Restart, Ring, Strategy
from islandopt.monitor import Metrics, noticeboard
from islandopt.results import migration_log
from islandopt.testing import assert_same, check_algorithm, check_strategy

FOUR = {"algorithm": "de", "islands": 4, "population": 8}


class Stairs(AskTell):
    """Island i tries the values of `steps[i]` in turn, and then stays at the last. NaN stands for a restart."""

    def __init__(self, steps):
        self.steps = steps

    def start(self, island):
        self.place = getattr(self, "place", 0)

    def ask(self, island):
        steps = self.steps[island.index]
        if np.isnan(steps[min(self.place, len(steps) - 1)]):
            island.restart()
            self.place += 1
        self.place += 1
        return [[steps[min(self.place, len(steps)) - 1]]]

    def tell(self, island, x, f):
        pass


class Send(Strategy):
    """At each iteration, the moves that `plan` has for it. A pair is a source, whose best is sent, and a target."""

    every = 1

    def __init__(self, plan):
        self.plan, self.told, self.seen = plan, {}, {}

    def migrate(self, islands, ctx):
        self.told[ctx.iteration], self.seen[ctx.iteration] = ctx.moves, islands
        for move in self.plan.get(ctx.iteration, ()):
            is_pair = isinstance(move, tuple)
            yield Move(move[1], islands[move[0]].x[0], islands[move[0]].f[0], move[0]) if is_pair else move


def climb(steps, migration, iterations=6, **options):
    """The value of a point is the point."""
    options = {"algorithm": Stairs(steps), "islands": len(steps), "population": 3, "max_iter": iterations, **options}
    return islandopt.minimize(lambda x: x[0], [(0, 100)], migration=migration, seed=1, **options)


def test_moves_have_what_was_accepted_and_gained():
    steps = [[50, 40, 40], [90, 80, 30], [20, 10, 7], [60, 50, 45]]
    send = Send({1: [(0, 1), (0, 2), (0, 3), Move(0, [35.0]), Restart(2, [0], [9], now=False)]})
    result = climb(steps, send, population=2)
    # Island 1 beats the migrant by 10; island 2 refuses it, and beats its own best by 3; island 3 stays behind it.
    assert send.told[2] == [
        (0, 1, 1, 10, True, 40),
        (0, 2, 0, 3, False, 40),
        (0, 3, 1, 0, True, 40),
        (None, 0, 1, 0, True, 35),
    ]
    assert send.told[1] == send.told[3] == []
    assert len(result.migrations) == result.routes.sent.sum() == 4
    assert result.restarts.to_numpy().tolist() == [[1, "Send", 2, False]]


def test_each_strategy_hears_of_its_own_moves_when_they_have_arrived():
    first, second = Send({1: [(0, 1)]}), Send({1: [(1, 0)]}).delayed(2)
    climb([[50], [40]], [first, second])
    assert [{at: [move[:2] for move in moves] for at, moves in s.told.items() if moves} for s in (first, second)] == [
        {2: [(0, 1)]},
        {4: [(1, 0)]},
    ]


def test_moves_and_members_and_improvements_are_counted_apart():
    plan = {3: [Move(1, [75.0], 75.0, 0, count=3), Move(1, [99.0], 99.0, 0), Move(1, [5.0], 5.0, 0, count=3)]}
    result = climb([[50], [90, 80, 70, 70]], Send(plan), population=4)
    # The members are 70, 70, 80 and 90. The first replaces two, the second none, and the third three and leads.
    assert result.migrations[["accepted", "improved"]].to_numpy().tolist() == [[2, False], [0, False], [3, True]]
    assert result.routes[["sent", "admitted", "improved", "accepted"]].to_numpy().tolist() == [[3, 2, 1, 5]]


def test_stalled_has_a_companion_that_starts_again():
    send = Send({})
    climb([[10, 20, 20, np.nan, 50, 40, 40, 45]], send, iterations=7)
    stalls = [(islands[0].stalled, islands[0].stalled_since_restart) for islands in send.seen.values()]
    assert stalls == [(1, 1), (2, 2), (3, 0), (4, 0), (5, 1), (6, 2)]


@pytest.mark.parametrize("algorithm", ["de", "pso"])
def test_the_companion_starts_again_at_a_strategys_restart(algorithm):
    send = Send({5: [Restart(0, [-5] * 3, [5] * 3)]})
    quick(lambda x: 1.0, algorithm=algorithm, islands=1, migration=send, max_evals=None, max_iter=10)
    assert (send.seen[9][0].stalled, send.seen[9][0].restarts) == (9, 1)
    assert send.seen[5][0].stalled_since_restart == 5 and 3 <= send.seen[9][0].stalled_since_restart <= 4


def test_the_lineage_follows_improvements_and_ends_at_a_restart():
    steps = [[50, 40], [90, 90, 30], [80, 80, 80, 80, 20], [70, 70, 70, 70, 60]]
    # Island 1 gets a better point after it has sent its own on, and island 2 is also sent one that is no gain.
    plan = {1: [(0, 1)], 2: [(1, 2)], 3: [(3, 2), Move(1, [25.0], 25.0, 3)]}
    found = climb(steps, Send(plan)).lineage
    assert found[["island", "iteration", "fun", "strategy"]].to_numpy().tolist() == [
        [0, 0, 40, ""],
        [1, 1, 30, "Send"],
        [2, 2, 20, "Send"],
    ]
    assert found.nfev.tolist() == [0, 8, 12]
    steps[2].insert(4, np.nan)
    assert climb(steps, Send(plan)).lineage.island.tolist() == [2]
    # A new point that its island evaluates has no earlier home.
    found = climb(steps, Send({2: [Move(3, [1.0], source=0)]})).lineage
    assert found[["island", "fun"]].to_numpy().tolist() == [[0, 1], [3, 1]]


def test_spread_is_the_distance_between_the_islands_bests():
    history = climb([[10, 10], [40, 10], [70, 10]], [], iterations=1).history
    assert history.spread.tolist() == pytest.approx([np.sqrt((0.3**2 + 0.3**2 + 0.6**2) / 3), 0])


def test_the_flow_has_all_moves_however_many_were_dropped(monkeypatch, tmp_path):
    options = {**FOUR, "migration": Migration("full", schedule=1), "max_evals": None, "max_iter": 150}
    whole = quick(rugged, **options)
    moves = whole.migrations.assign(iteration=whole.migrations.iteration // 4 * 4)
    expected = moves.groupby(["iteration", "source", "target"]).agg(
        {"value": "size", "improved": "sum", "accepted": "sum"}
    )
    np.testing.assert_array_equal(whole.flow[["sent", "improved", "accepted"]], expected)
    assert set(whole.flow.nfev[whole.flow.iteration == 8]) == {9 * 32}
    monkeypatch.setattr(migration_log, "MIGRATION_ROWS", 400)
    quick(rugged, checkpoint=tmp_path, callback=lambda state: state.nit > 90, **options)
    thinned = quick(rugged, checkpoint=tmp_path, **options)
    assert len(thinned.migrations) == 400 and len(whole.lineage) > 3
    for table in "flow", "routes", "lineage":
        assert thinned[table].equals(whole[table])


def test_islands_that_migrate_in_compiled_code_report_the_same():
    compiled = numba.njit(lambda x: ((x - 0.3) ** 2).sum() - np.cos(9 * x).sum())
    options = {**FOUR, "migration": Ring(2), "max_evals": None, "max_iter": 2500, "bounds": [(-5, 5)] * 12}
    relayed, stepped = quick(compiled, **options), quick(compiled, callback=lambda state: False, **options)
    assert_same(relayed, stepped)
    assert relayed.flow.equals(stepped.flow) and len(relayed.lineage) > 20


@pytest.mark.parametrize("options", [FOUR, {**FOUR, "concurrency": 8}, {}], ids=str)
def test_a_strategy_reads_the_evaluations_so_far(options):
    class Read(Strategy):
        every = 4

        def migrate(self, islands, ctx):
            read.append((ctx.evaluations, ctx.best_f))

    read = []
    table = quick(rugged, migration=Read(), max_evals=500, **options).evaluations
    for (x, f, violation, _), best in read:
        np.testing.assert_array_equal(np.column_stack([x, f]), table[["x0", "x1", "x2", "fun"]][: len(x)])
        assert f.min() == best and not violation.any() and not x.flags.writeable
    assert len(read) > 2 and len(x) > 300 and len(set(read[-1][0].island)) > 1
    if options == FOUR:
        with pytest.raises(PluginError, match="record=True"):
            quick(migration=Read(), record=False, **options)


def test_a_short_default_run_calls_a_strategy_often():
    class Count(Strategy):
        def migrate(self, islands, ctx):
            called.append(ctx.progress)

    called = []
    quick(rugged, migration=Count(), max_evals=100)
    assert len(called) >= 8 and np.diff([0, *called, 1]).max() <= 0.2


@pytest.mark.parametrize("algorithm", ["bayes", "trust"])
@pytest.mark.parametrize("box", [False, True])
def test_the_defaults_models_search_where_they_are_sent(algorithm, box):
    place, sent = np.array([-4.0, 4.0, -4.0]), []

    class Hint(Strategy):
        def migrate(self, islands, ctx):
            for island in islands:
                if island.algorithm == algorithm and ctx.progress >= 0.4 and not sent:
                    sent.append(len(recorder.values))
                    yield (
                        Restart(island.index, place - 0.8, place + 0.8)
                        if box
                        else Move(island.index, place, only_if_better=False)
                    )

    recorder = Recorder(bowl)  # whose optimum is far from there
    result = quick(recorder, migration=Hint(), max_evals=100)
    later = result.evaluations[sent[0] :].assign(by=lambda rows: result.islands.algorithm[rows.island].to_numpy())
    near = later[(np.abs(later[["x0", "x1", "x2"]] - place) <= 1.5).all(axis=1)]
    assert (near.by == algorithm).sum() >= 3


def test_the_checks_take_the_authors_problem():
    class Fitted(Strategy):
        """It is right only for two variables, and lies about values above 70."""

        def migrate(self, islands, ctx):
            yield Move(
                islands[0].index, [7.0, 7.0], max(fun(np.array([7.0, 7.0])), 0) % 70, count=9, only_if_better=False
            )

    fun = bowl
    with pytest.raises(AssertionError, match="length 4"):
        check_strategy(Fitted(), islands=[2])
    with pytest.raises(AssertionError, match="not its point's"):
        check_strategy(Fitted(), islands=[2], fun=bowl, bounds=[(0, 9)] * 2)
    fun = np.sum
    check_strategy(Fitted(), islands=[2], fun=np.sum, bounds=[(0, 9)] * 2)
    recorder = Recorder(lambda x: np.nan if x[0] > 4 else bowl(x))
    check_algorithm("pso", fun=recorder, bounds=BOX, constraints=lambda x: 2 - x[1], max_evals=300)
    assert np.shape(recorder.points[0]) == (3,)
    with pytest.raises(islandopt.UsageError, match="bounds"):
        check_algorithm("pso", fun=bowl)


def test_the_status_actors_log_and_the_metrics_have_each_strategys_news(monkeypatch):
    posts, series = [], {}
    notices = SimpleNamespace(post=posts.append, close=list)
    gauges = SimpleNamespace(
        publish=list, finish=lambda last, patient: series.update({(n, t.get("strategy")): v for n, v, t in last})
    )
    monkeypatch.setattr("islandopt.executors.ray.notices.Notices", lambda name: notices)
    monkeypatch.setattr("islandopt.executors.ray.gauges.Gauges", lambda name, texts: gauges)
    monkeypatch.setattr(noticeboard, "_MOST_PAUSE", 0.0)
    setup = configure(
        Arguments.of(
            {"fun": bowl, "bounds": BOX, "migration": [Ring(2), "adaptive(every=2)"], "max_evals": 900, **FOUR}
        )
    )
    driver = Driver(setup, None, [board := noticeboard.Noticeboard(), Metrics()])
    setup.callback = lambda state: board.update(RunView.of(driver.state))
    result, _ = driver.run()
    ring = result.routes.query("strategy == 'Ring'")[["sent", "admitted", "improved"]].sum().tolist()
    told = re.findall(r"Ring: (\d+) moves, (\d+) admitted, (\d+) improved", "\n".join(posts))
    assert len(told) > 3 and np.array(told, int).sum(axis=0).tolist() == ring
    assert re.findall(r"retire island (\d)", "\n".join(posts)) == result.changes.island.astype(str).tolist()
    assert [series[f"islandopt_moves_{name}", "Ring"] for name in ("sent", "admitted", "improved")] == ring
    assert series["islandopt_island_changes", "Adaptive"] == 3


def test_the_checks_take_named_variables_and_outcomes_and_see_a_strategy_that_never_acts():
    def model(p):
        return islandopt.Outcome(p["t"] * p["n"] + (p["kind"] == "b"), {"stress": 3 - p["t"] * p["n"]})

    bounds = {
        "t": islandopt.Real(0.1, 10, log=True),
        "n": islandopt.Integer(1, 9),
        "kind": islandopt.Choice(["a", "b"]),
    }
    check_strategy(Ring(2), islands=2, fun=model, bounds=bounds)
    check_algorithm("pso", fun=model, bounds=bounds, max_evals=200)
    with pytest.raises(AssertionError, match="Ring was never called"):
        check_strategy(Ring(50), max_evals=100)


def test_a_lineage_names_the_algorithm_that_found_the_point():
    send = Send({3: [Reconfigure(0, "de", 4, x=[])]})
    result = climb([[50, 0]], send)
    assert (result.islands.algorithm[0], result.lineage.algorithm[0]) == ("de", "Stairs")


def test_a_forgotten_value_leaves_the_lineage(tmp_path):
    def run(iterations):
        return climb(
            [[50, 1, 40], [60]], Send({1: [(0, 1)], 2: [Move(1, [0.5], source=0)]}), iterations, checkpoint=tmp_path
        )

    assert run(4).lineage.fun.tolist() == [0.5, 0.5]
    islandopt.forget(tmp_path, where="fun < 2")
    assert islandopt.load(tmp_path).lineage.empty
    assert run(6).lineage[["island", "fun"]].to_numpy().tolist() == [[0, 1]]  # which it has climbed to again


def test_a_view_can_be_copied_and_pickled_but_not_changed():
    quick(migration=(send := Send({})), **FOUR)
    view = send.seen[1][0]
    assert pickle.loads(pickle.dumps(view)).settings == copy.deepcopy(view).settings == view.settings
    assert view.settings["variant"] == "rand1bin" and set(view.settings) == {"mutation", "crossover", "variant"}
    with pytest.raises(TypeError):
        view.settings["mutation"] = 0.1
