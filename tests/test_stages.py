"""The default at any budget: its stages, a budget or a concurrency that changes, strategies, and `patience`."""

import numba
import numpy as np
import pytest
from scipy.optimize import rosen
from support import BOX, Recorder, bowl, quick, rugged, slow_case

import islandopt
from islandopt import CheckpointError, UsageError
from islandopt.algorithms.models import surrogate
from islandopt.algorithms.offers import Demands
from islandopt.islands.group import Group
from islandopt.migration import Move, Restart, Strategy
from islandopt.search.allocator import admit
from islandopt.search.specification import live_at
from islandopt.testing import assert_same

STAGED = {"bounds": BOX[:2], "max_evals": 1400}  # the models retire after 1000 (1000 / 1400)^3 = 364


def at_work(demands, spent):
    found = admit(demands)
    return [found[island].algorithm.partition("(")[0] for island in live_at(found, spent)]


def test_the_table_in_the_manual():
    anytime = Demands(10, 100_000, open_ended=True)
    assert at_work(anytime, 0) == ["trust", "bayes"]
    assert at_work(anytime, 500) == ["trust", "bayes", "surrogate-cmaes", "coordinate"]
    assert at_work(anytime, 10_000) == ["cmaes", "local", "coordinate"]
    assert at_work(anytime, 50_000) == at_work(Demands(10, 100_000), 0)
    assert at_work(Demands(10, 300), 299) == ["trust", "bayes"]


@pytest.mark.parametrize("kind", ["noisy", "residuals", "gradients", "constrained", "costly", "open_ended"])
def test_some_island_is_at_work_at_every_budget_and_dimension(kind):
    for dim in 1, 2, 10, 50, 51, 100, 101, 1001:
        for evals in 1, 30 * dim + 1, 600 * dim, 29_999, 10**7:
            found = admit(Demands(dim, evals, **{kind: True}))
            for spent in {0, *(role.retires for role in found if role.retires)}:
                assert len({found[island].pipelined for island in live_at(found, spent)}) == 1


@pytest.mark.parametrize("options", [{}, {"concurrency": 3}], ids=str)
@pytest.mark.parametrize("cut", [340, 400])
@pytest.mark.slow
def test_a_change_of_stage_is_the_same_on_threads_and_after_a_resume(tmp_path, monkeypatch, options, cut):
    monkeypatch.setattr(surrogate, "_LASTS_IF_COSTLY", surrogate._LASTS)  # With concurrency the change would come late.
    whole = quick(f := Recorder(rugged), **STAGED, **options)
    assert 364 <= whole.islands.nfev[: list(whole.islands.algorithm).index("cmaes")].sum() < 400
    assert whole.evaluations.fun.min() == whole.fun == min(f.values) and len(whole.evaluations) == len(f.values) == 1400
    assert options or whole.evaluations.island[:364].max() == 3 < whole.evaluations.island[364:].min()
    quick(rugged, checkpoint=tmp_path, callback=lambda state: state.nfev > cut, **STAGED, **options)
    assert_same(whole, quick(rugged, checkpoint=tmp_path, threads=2, **STAGED, **options))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_change_of_stage_on_workers(ray_up, mode, monkeypatch):
    monkeypatch.setattr(surrogate, "_LASTS_IF_COSTLY", surrogate._LASTS)  # Async workers would keep the models.
    result = quick(rugged, workers=2, mode=mode, **STAGED)
    populations = result.islands.iloc[-3:]
    assert list(populations.algorithm) == ["cmaes", "local", "coordinate"] and populations.nfev.sum() > 900
    assert result.nfev == len(result.evaluations) == 1400
    if mode == "sync":
        assert_same(result, quick(rugged, **STAGED))


def test_an_optimizer_with_no_budget_opens_with_models_and_keeps_its_trials_across_stages():
    search = islandopt.Optimizer([(-5, 5)] * 5, seed=1)
    late = search.ask(2)[1]
    for _ in range(100):
        search.tell(
            trial := next((t for t in search.pending if t.id != late.id), None) or search.ask()[0], rosen(trial.x)
        )
    assert search.result.fun < 30 and [trial.id for trial in search.pending] == [late.id]  # at random, thousands
    search.tell(late, -1.0)
    assert search.result.fun == -1 and "surrogate-cmaes" in set(search.result.islands.algorithm)


def test_a_budget_that_grows_brings_the_islands_of_the_larger_one(tmp_path):
    assert list(quick(rugged, max_evals=30, checkpoint=tmp_path).islands.algorithm) == ["trust", "bayes"]
    grown = quick(rugged, max_evals=500, checkpoint=tmp_path)
    assert list(grown.islands.algorithm) == list(quick(rugged, max_evals=500).islands.algorithm)
    more = quick(rugged, max_evals=3000, checkpoint=tmp_path)
    assert more.islands.nfev[:4].sum() == 500 and more.evaluations[:500].equals(grown.evaluations)


@pytest.mark.parametrize("algorithm", [None, "de"])
@pytest.mark.parametrize(("before", "after", "evals"), [(4, 64, 400), (None, 16, 6000), (8, None, 6000)])
@pytest.mark.slow
def test_a_run_continues_with_another_concurrency(tmp_path, algorithm, before, after, evals):
    options = {"algorithm": algorithm, "max_evals": evals, "checkpoint": tmp_path}
    first = quick(rugged, concurrency=before, callback=lambda state: state.nfev > 150, **options)
    result = quick(rugged, concurrency=after, **options)
    assert result.nfev == len(result.evaluations) == evals and result.fun == result.evaluations.fun.min() <= first.fun
    assert result.evaluations[: first.nfev].equals(first.evaluations) and result.setup.get("concurrency") == after
    assert_same(result, quick(rugged, concurrency=after, **options))


def test_twins_split_their_shares():
    found = admit(Demands(10, 100_000), 16, staged=False)
    assert len(found) == 16 and sum(role.opening for role in found) == pytest.approx(37_000)
    copies = [role for role in admit(Demands(10, 100_000, workers=256)) if role.algorithm == "local"]
    assert len(copies) == 10 and sum(role.standby for role in copies) == pytest.approx(0.5)


def test_each_role_gets_an_island_before_any_gets_a_copy():
    found = admit(Demands(5, 2000, gradients=True, workers=8), 4, staged=False)
    assert sorted(role.algorithm for role in found) == ["cmaes", "local", "local", "local"]


def test_an_optimizer_in_rounds_gives_each_model_a_step_a_round():
    with islandopt.Optimizer([(-5, 5)] * 4, max_evals=600, concurrency=24, seed=1) as search:
        for _ in range(5):
            for trial in search.ask(24):
                search.tell(trial, rosen(trial.x))
    names = search.result.islands["algorithm"].to_numpy()[search.result.evaluations["island"]]
    assert all({"trust", "bayes", "surrogate-cmaes"} <= set(batch) for batch in names.reshape(5, 24))


def test_a_restarted_descent_begins_at_a_migrant_that_is_the_best():
    class Reseed(Strategy):
        every = 1

        def migrate(self, islands, ctx):
            if ctx.iteration == 20:
                made.append(len(f.points))
                yield Restart(0, ctx.low, ctx.high)
                yield Move(0, ctx.best_x, ctx.best_f, only_if_better=False)

    made, f = [], Recorder(lambda x: rugged(x - 40))
    quick(f, [(-50, 50)] * 3, algorithm="trust", max_evals=40, migration=Reseed())
    assert np.abs(np.array(f.points[made[0] :][:3]) - 40).max() < 25  # a fresh descent begins within 10 of 0


def test_known_points_leave_a_compiled_run_in_its_kernels(monkeypatch):
    f, calls, score = numba.njit(lambda x: ((x - 1) ** 2).sum()), [], Group.score_trials
    known = quick(bowl, max_evals=10)
    monkeypatch.setattr(Group, "score_trials", lambda *a: calls.append(1) or score(*a))
    assert quick(f, algorithm="de", known=known, max_evals=30_000).fun < 1e-12 and len(calls) < 30
    assert quick(f, algorithm="de", known=known, max_evals=1).fun <= known.fun


def test_a_noisy_fit_has_descents_and_a_covariance():
    t, rng = np.linspace(0, 1, 30), np.random.default_rng(0)
    data, design = 2 + 3 * t + 0.3 * rng.standard_normal(30), np.column_stack([np.ones(30), t])
    best, (squares,), *_ = np.linalg.lstsq(design, data, rcond=None)
    options = {"noisy": True, "max_evals": 400, "seed": 1}
    fit = islandopt.least_squares(lambda p: design @ p - data + 0.01 * rng.standard_normal(30), [(0, 9)] * 2, **options)
    assert "gauss-newton" in set(fit.islands.algorithm) and fit.x == pytest.approx(best, abs=0.1)
    np.testing.assert_allclose(fit.covariance, squares / 28 * np.linalg.inv(design.T @ design), rtol=0.2)


class Watch(Strategy):
    def __init__(self, every=10, move=None):
        self.every, self.move, self.seen = every, move, []

    def migrate(self, islands, ctx):
        assert [island.index for island in islands] == list(range(len(islands)))
        assert ctx.state.setdefault("count", len(islands)) == len(islands)
        self.seen += [(island.algorithm, island.diversity) for island in islands]
        return self.move if ctx.round == 0 else None


@pytest.mark.parametrize("evals", [100, 300, 1000, slow_case(7000)])
def test_a_strategy_is_called_at_any_budget_and_sees_true_diversity(evals):
    result = quick(rugged, [(-5, 5)] * 10, migration=(watch := Watch()), max_evals=evals)
    assert watch.seen and "never called" not in result.message
    assert all(any(d > 0 for name, d in watch.seen if name == algorithm) for algorithm, _ in watch.seen)


@pytest.mark.parametrize("move", [Move(0, [4.2] * 3, only_if_better=False), Restart(0, [4] * 3, [4.4] * 3)], ids=str)
def test_a_strategys_move_takes_a_descent_there(move):
    def points(watch):
        quick(f := Recorder(rugged), max_evals=90, migration=watch)
        return np.array(f.points)

    watches = Watch(every=35, move=move), Watch(every=35)  # They are first due after 32 evaluations.
    moved, unmoved = (np.abs(points(watch)[32:40] - 4.2).max(axis=1) for watch in watches)
    assert (moved < 2.1).sum() >= 2 and unmoved.min() > 2.1  # the first steps are a fifth of the box


def test_a_strategy_that_was_never_due_is_named(caplog):
    assert "strategy Watch was never called" in quick(migration=Watch(every=1000), max_evals=300).message
    assert "never called" in caplog.text and "never called" not in quick(algorithm="de", max_evals=50).message


@pytest.mark.parametrize(
    ("options", "slack"), [({}, 32), ({"algorithm": "de"}, 256), ({"concurrency": 2}, 20)], ids=str
)
def test_patience(tmp_path, options, slack):
    def stepped(x):
        return round(bowl(x), 2)

    options = {"patience": 150, "max_evals": 1400, **options} | ({"max_evals": 20_000} if slack > 100 else {})
    result = quick(stepped, **options)
    since = result.nfev - 1 - result.evaluations.fun.argmin()
    assert result.stop == "stalled" and result.success and 150 <= since <= 150 + slack
    quick(stepped, checkpoint=tmp_path, callback=lambda state: state.nfev > 60, **options)
    assert_same(result, quick(stepped, checkpoint=tmp_path, threads=2, **options))
    assert quick(stepped, checkpoint=tmp_path, **{**options, "patience": 600}).nfev > result.nfev


def test_patience_of_an_optimizer_and_where_it_has_no_meaning():
    search = islandopt.Optimizer(BOX, patience=7, seed=1)
    while trials := search.ask():
        search.tell(trials[0], max(-trials[0].id, -4))
    assert (search.result.nfev, search.result.stop) == (12, "stalled")
    with pytest.raises(UsageError, match="patience cannot go with noisy"):
        quick(patience=5, noisy=True)


def test_a_trial_that_was_still_out_ends_a_stall():
    search = islandopt.Optimizer(BOX, patience=6, concurrency=4, seed=1)
    while trials := search.ask(4):
        for trial in trials:
            search.tell(trial, -5 if trial.id == 7 else 1)
    assert (search.result.nfev, search.result.stop) == (16, "stalled")
    for seed in range(4):
        result = quick(rugged, patience=30, concurrency=8, seed=seed)
        assert result.stop != "stalled" or result.nfev - 1 - result.evaluations.fun.argmin() >= 30


@pytest.mark.parametrize("algorithm", [None, "de"])
def test_a_run_with_no_budget_may_be_given_a_small_one(tmp_path, algorithm):
    quick(rugged, max_evals=None, algorithm=algorithm, checkpoint=tmp_path, callback=lambda state: state.nfev > 100)
    result = quick(rugged, max_evals=500, algorithm=algorithm, checkpoint=tmp_path)
    assert result.nfev == len(result.evaluations) == 500


@pytest.mark.parametrize("islands", [1, 16])
def test_the_default_is_not_continued_with_another_number_of_islands(tmp_path, islands):
    quick(max_evals=40, checkpoint=tmp_path)
    with pytest.raises(CheckpointError, match="islands"):
        quick(max_evals=80, checkpoint=tmp_path, islands=islands)
