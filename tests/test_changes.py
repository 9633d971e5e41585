"""Strategies that reconfigure, spawn and retire islands."""

import os
import signal

import numpy as np
import pytest
from support import BOX, ROOT, Recorder, bowl, calls, note, python, quick, rugged, slow_case

import islandopt
from islandopt import CheckpointError, PluginError
from islandopt.algorithms import DE, AskTell
from islandopt.migration import Move, Reconfigure, Retire, Ring, Spawn, Strategy, XorPartner
from islandopt.testing import assert_same, check_strategy

FOUR = {"algorithm": "de", "islands": 4, "population": 8}
ENGINES = [{}, {"concurrency": 8}]


class Script(Strategy):
    """It returns what `steps` has for the round, and keeps what it is shown."""

    every = 3

    def __init__(self, *steps):
        self.steps, self.seen = steps, []

    def migrate(self, islands, ctx):
        self.seen.append({island.index: island for island in islands})
        step = self.steps[ctx.round] if ctx.round < len(self.steps) else []
        return step(islands) if callable(step) else step


class Walk(AskTell):
    """A user's algorithm whose constructor needs an argument."""

    def __init__(self, step):
        self.step = step

    def start(self, island):
        self.x, self.f = island.sample(1)[0], np.inf

    def arrive(self, island, x, f):
        self.x, self.f = (x, f) if f < self.f else (self.x, self.f)

    def ask(self, island):
        return self.x + self.step * island.rng.standard_normal((island.population, island.dim))

    def tell(self, island, x, f):
        self.arrive(island, x[f.argmin()], f.min())


class Restless(Strategy):
    """Every kind of action, drawn at random."""

    every = 2

    def migrate(self, islands, ctx):
        rng = ctx.rng
        a, b = (islands[i] for i in rng.integers(len(islands), size=2))
        ctx.state["gain"] = ctx.state.get("gain", 0.0) + sum(move.gain + move.accepted for move in ctx.moves)
        yield Move(a.index, b.x[0], b.f[0], b.index)
        yield Move(b.index, ctx.evaluations.x[-3:].mean(axis=0) + ctx.state["gain"] % 0.1)
        algorithm = ["de", "pso", Walk(0.3), DE(variant="best1bin"), b][rng.integers(5)]
        match rng.integers(6):
            case 0:
                yield Reconfigure(a.index, algorithm)
            case 1:
                yield Reconfigure(a.index, population=int(rng.integers(6, 12)), x=b.x if rng.random() < 0.3 else None)
            case 2 if len(islands) < 6:
                yield Spawn(algorithm, 6, x=[a.x[0], ctx.low])
            case 3 if len(islands) > 2:
                yield Retire(a.index)


@pytest.mark.parametrize("engine", ENGINES, ids=str)
def test_a_reconfigured_island_keeps_its_index_and_starts_from_all_its_members(engine):
    class Peek(Script):
        every, elites = 3, None

    # The strategy that acts sees only one member. A second run shows what the others were.
    peek, recorder = Peek(), Recorder(rugged)
    quick(rugged, migration=peek, max_evals=300, **FOUR, **engine)
    act, still = Script([Reconfigure(1, Walk(0.0), population=12)]), Peek()
    still.every = 4
    result = quick(recorder, migration=[act, still], max_evals=300, **FOUR, **engine)
    before, after = peek.seen[0][1], still.seen[0][1]
    assert (after.algorithm, after.population, dict(after.settings)) == ("Walk", 12, {"step": 0.0})
    assert after.f[0] <= before.f[0] and set(before.f[before.f < after.f[-1]]) <= set(after.f)
    assert result.islands.algorithm.tolist() == ["de", "Walk", "de", "de"]
    assert result.nfev == len(recorder.values) and result.fun == min(recorder.values)
    row = result.changes.iloc[0]
    assert (row.iteration, row.island, row.action, row.before, row.strategy) == (3, 1, "reconfigure", "de", "Script")


def test_members_become_a_kernel_algorithms_population_and_are_not_evaluated_again():
    class Peek(Script):
        every, elites = 1, None

    peek, recorder = Peek(), Recorder(rugged)
    quick(rugged, migration=peek, max_evals=None, max_iter=5, **FOUR)
    result = quick(
        recorder, migration=Script([Reconfigure(1, settings={"crossover": 0})]), max_evals=None, max_iter=4, **FOUR
    )
    members, made = peek.seen[2][1].x, result.evaluations.query("island == 1").filter(like="x").to_numpy()
    assert len(made) == 5 * 8  # the first population and four iterations
    # With that setting each trial is a different member, but for one variable.
    shared = (made[-8:, None] == members).sum(axis=2) >= len(BOX) - 1
    assert shared.any(axis=0).all() and shared.any(axis=1).all()


@pytest.mark.parametrize("engine", ENGINES, ids=str)
def test_splitting_and_merging(engine):
    def split(islands):
        return [Spawn("pso", 5, x=islands[0].x[4:]), Reconfigure(0, population=4, x=islands[0].x[:4])]

    def merge(islands):
        return [Reconfigure(2, population=16, x=np.vstack([islands[1].x, islands[2].x])), Retire(1)]

    script, recorder = Script(split, merge), Recorder(rugged)
    script.elites = None
    result = quick(recorder, migration=[script, Ring(2), XorPartner(2)], max_evals=1000, **FOUR, **engine)
    assert [list(seen) for seen in script.seen[:3]] == [[0, 1, 2, 3], [0, 1, 2, 3, 4], [0, 2, 3, 4]]
    assert [island.population for island in script.seen[2].values()] == [4, 16, 8, 5]
    assert result.nfev == len(recorder.values) == 1000 and result.fun == min(recorder.values)
    assert result.changes.action.tolist() == ["spawn", "reconfigure", "reconfigure", "retire"]
    starts = result.migrations.query("strategy == 'Script'")
    assert starts.groupby("target").size().to_dict()[4] == 4 and set(starts[starts.target == 4].source) == {0}
    late = result.migrations.query("strategy == 'Ring' and iteration > 6")
    assert set(zip(late.source, late.target, strict=True)) == {(0, 2), (2, 3), (3, 4), (4, 0)}
    # What is left of the budget is shared by the islands' sizes, and an iteration is one of each.
    history = result.island_history
    spent = (result.islands.nfev - history[history.iteration == 8].island_nfev.to_numpy()).to_numpy()
    assert engine or spent / spent.sum() == pytest.approx(np.array([4, 0, 16, 8, 5]) / 33, abs=0.005)
    assert spent[1] == 0
    assert abs(result.history.set_index("iteration").nfev.diff()[9] - 33) <= 8


def test_a_spawned_island_joins_at_the_runs_iteration():
    result = quick(migration=Script([], [Spawn(population=10)]), max_evals=None, max_iter=10, **FOUR)
    assert result.islands.nfev.tolist() == [88] * 4 + [10 + 4 * 10] and result.nit == 10


def test_a_delayed_change_comes_later():
    result = quick(migration=Script([Retire(0)], [Retire(0), Retire(1)]).delayed(4), max_evals=900, **FOUR)
    assert result.changes[["iteration", "island"]].to_numpy().tolist() == [[7, 0], [10, 1]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"concurrency": 6},
        slow_case({"algorithm": None, "max_evals": 150}),
        slow_case({"algorithm": "de", "constraints": lambda x: 2 - x[0] - x[1]}),
    ],
    ids=lambda options: ",".join(options),
)
@pytest.mark.parametrize("delay", [0, slow_case(3)])
def test_the_contract_holds_whatever_is_changed(options, delay):
    check_strategy(Restless().delayed(delay), islands=[3], **options)


@pytest.mark.parametrize("options", [{}, {"threads": 2}, {"concurrency": 4}], ids=str)
def test_async_mode(options):
    recorder = Recorder(rugged)
    result = quick(recorder, migration=Restless(), mode="async", max_evals=1500, **FOUR, **options)
    assert result.nfev == len(recorder.values) == 1500 and result.fun == min(recorder.values)
    assert len(set(result.changes.action)) > 1


@pytest.mark.parametrize("evals", [120, slow_case(3000), slow_case(40_000)])
def test_under_the_default_search(evals):
    recorder, restless = Recorder(rugged), Restless()
    restless.every = 2 if evals < 10_000 else 20
    result = quick(recorder, migration=restless, max_evals=evals, record=True)
    assert result.nfev == len(recorder.values) == evals and result.fun == min(recorder.values)
    assert set(result.changes.action) == {"reconfigure", "spawn", "retire"}


def test_a_front():
    def two(x):
        return bowl(x), bowl(x + 1)

    script = Script([Reconfigure(0, "nsga3", 12), Retire(1), Spawn(population=6)])
    result = islandopt.pareto(
        two, BOX, n_objectives=2, algorithm="gde3", islands=2, population=8, migration=script, max_evals=600, seed=1
    )
    assert result.islands.algorithm.tolist() == ["nsga3", "gde3", "gde3"] and len(result.x) > 10
    np.testing.assert_array_equal([two(x) for x in result.x], result.fun)


def test_an_island_that_turns_to_a_descent_gets_gradients():
    asked = []

    def jac(x):
        asked.append(x)
        return 2 * (x - 1)

    result = quick(jac=jac, migration=Script([Reconfigure(0, "local", 1)]), max_evals=None, max_iter=12, **FOUR)
    assert result.fun < 1e-20 and 0 < len(asked) <= result.islands.nfev[0] - 4 * 8


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (Reconfigure(4), "Reconfigure: its target is 4, but the islands are 0 to 3"),
        (Reconfigure(0, "cmase"), "cmaes"),
        (Reconfigure(0, settings={"ff": 1}), "no setting 'ff'"),
        (Reconfigure(0, settings=[1]), "not a dict"),
        (Reconfigure(0, population=2), "its population must be"),
        (Reconfigure(0, "gde3"), "not for 1 objective"),
        (Reconfigure(0, Walk(print)), "cannot be saved"),
        (Spawn(population=10**12), "GB of memory"),
        (Spawn("bayes"), "concurrency=1"),
        (Spawn(x=[[1, 2]]), "a row of length 3"),
        (Spawn(x=[np.nan] * 3), "not finite"),
        (lambda islands: [Retire(island.index) for island in islands], "no island"),
        (lambda islands: setattr(islands[0], "algorithm", "pso"), "read-only: yield a Reconfigure"),
    ],
)
def test_a_bad_change_is_named_and_the_best_so_far_is_kept(action, words):
    with pytest.raises(PluginError, match=f"strategy Script.*{words}") as caught:
        quick(migration=Script(action), **FOUR)
    assert caught.value.result.nfev == 4 * 32 and caught.value.result.changes.empty


def test_a_retired_island_takes_no_move():
    with pytest.raises(PluginError, match=r"its target is 1, but the islands are \[0, 2, 3\]"):
        quick(migration=Script([Retire(1), Move(1, [0, 0, 0])], [Move(1, [0, 0, 0])]), **FOUR)


def test_a_stored_run_goes_by_the_call_that_began_it(tmp_path):
    def run(**changes):
        script = Script([Retire(0), Reconfigure(1, "pso", 5), Spawn(Walk(0.1))])
        return quick(**{**FOUR, "migration": script, "checkpoint": tmp_path, "max_evals": 400, **changes})

    first = run()
    assert (first.setup["islands"], first.setup["population"], len(first.setup["algorithm"])) == (4, [8], 1)
    for other in {"islands": 5}, {"algorithm": "pso"}, {"population": 5}:
        with pytest.raises(CheckpointError, match=next(iter(other))):
            run(**other)
    longer = run(max_evals=800)
    assert longer.islands.algorithm.tolist() == ["de", "pso", "de", "de", "Walk"]
    assert longer.islands.nfev[0] == first.islands.nfev[0] and longer.nfev == 800
    assert run(max_evals=1000, concurrency=4).nfev == 1000


KILLED = """
import os, signal, sys
from pathlib import Path
from support import calls, note, quick, rugged
from test_changes import FOUR, Restless

folder, last, concurrency = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]) or None

def fun(x):
    if sum(calls(folder).values()) == last:
        os.kill(os.getpid(), signal.SIGKILL)
    note(folder)
    return rugged(x)

options = {"checkpoint": folder / "run", "max_evals": 1500, "concurrency": concurrency, "recheck": False}
quick(fun, migration=Restless(), **options, **FOUR)
"""


@pytest.mark.slow
@pytest.mark.parametrize("concurrency", [0, 8])
def test_it_survives_kills(tmp_path, concurrency):
    for last in 333, 700, 1201, -1:
        ended = python(KILLED, tmp_path, last, concurrency, check=False, cwd=ROOT / "tests")
        assert ended.returncode == (0 if last < 0 else -signal.SIGKILL), ended.stderr
    whole = quick(rugged, migration=Restless(), max_evals=1500, concurrency=concurrency or None, **FOUR)
    assert_same(whole, islandopt.load(tmp_path / "run"))


@pytest.mark.usefixtures("ray_up")
@pytest.mark.parametrize("delay", [0, slow_case(2)])
def test_on_ray_the_answer_is_the_same_and_a_new_island_goes_to_the_idle_worker(tmp_path, delay):
    restless = Restless().delayed(delay)
    options = {**FOUR, "migration": restless, "max_evals": 1500}
    assert_same(quick(rugged, **options), quick(rugged, workers=2, **options))

    def noted(points):
        with open(tmp_path / f"{len(points)} in {os.getpid()}", "w"):
            return ((points - 1) ** 2).sum(axis=1)

    # Islands 0 and 2 share a worker. Once the others have retired, they have one each.
    script = Script([Retire(1), Retire(3), Reconfigure(0, population=9), Reconfigure(2, population=11)]).delayed(delay)
    quick(noted, batched=True, workers=2, migration=script, max_evals=None, max_iter=9, **FOUR)
    homes = [{path.name.split()[-1] for path in tmp_path.glob(f"{size} in *")} for size in (9, 11)]
    assert len(homes[0] | homes[1]) == 2 and not homes[0] & homes[1]


@pytest.mark.slow
@pytest.mark.usefixtures("ray_up")
def test_a_worker_that_dies_between_changes_changes_nothing(tmp_path):
    def deadly(points):
        note(tmp_path)
        if sum(calls(tmp_path).values()) > 40 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.array(list(map(rugged, points)))

    options = {**FOUR, "migration": Restless(), "max_evals": 1500, "batched": True}
    found = quick(deadly, workers=2, **options)
    assert found.recoveries
    assert_same(found, quick(deadly, **options))
