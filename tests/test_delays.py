"""Moves that arrive some iterations after they are made, and islands on Ray that step on meanwhile."""

import os
import time

import numpy as np
import pytest
import ray
from support import bowl, calls, note, quick, rugged, slow_case, wait_for

import islandopt
from islandopt import CheckpointError, PluginError, UsageError
from islandopt.islands import host
from islandopt.migration import Migration, Move, Restart, Ring, Strategy, WorstReplacement
from islandopt.search import epochs
from islandopt.testing import assert_same, check_strategy

DE = {"algorithm": "de", "islands": 4, "population": 8, "max_evals": None, "max_iter": 60}
ROWS = 4 * 8
# Some of these arrive together, from different rounds; and one has them evaluated, which takes from the budget.
MIXED = [
    Ring(4).delayed(4),
    Migration("full", "random", "random", schedule=6).delayed(2),
    WorstReplacement(5).delayed(13),
    Migration("star", replacement="random", schedule=12),
]


class Once(Strategy):
    every = 4

    def __init__(self, move):
        self.move = move

    def migrate(self, islands, ctx):
        return [self.move] * (ctx.round == 0)


@pytest.mark.parametrize("options", [{}, {"concurrency": 8}], ids=str)
def test_a_move_arrives_after_its_delay_and_no_sooner(options):
    class Watch(Strategy):
        every = 1

        def migrate(self, islands, ctx):
            seen.extend([ctx.iteration] * bool(islands[2].f[0] == 0))

    seen, migration = [], [Once(Move(2, np.ones(3), 0.0)).delayed(3), Watch()]
    result = quick(migration=migration, **{**DE, "max_iter": 12}, **options)
    assert result.migrations.iteration.tolist() == [4 + 3] and seen[0] == 4 + 3 + 1


def test_a_delayed_restart_keeps_both_its_corners():
    restart = Once(Restart(1, [3, 3, 3], [4, 4, 4], now=True)).delayed(5)
    made = quick(migration=restart, **DE).evaluations.query("island == 1")
    inside = made[["x0", "x1", "x2"]].apply(lambda column: column.between(3, 4)).all(axis=1).tolist()
    first = 8 * (1 + 4 + 5)  # after its first population, and nine iterations
    assert inside[first - 8 : first + 8] == [False] * 8 + [True] * 8


def test_delayed_moves_are_kept_in_a_checkpoint(tmp_path):
    check_strategy(Ring(3).delayed(7), islands=[3])
    whole = quick(rugged, migration=MIXED, **DE)
    for stop in 10, 11, 12, 24:
        quick(rugged, migration=MIXED, checkpoint=tmp_path, callback=lambda state, stop=stop: state.nit >= stop, **DE)
    assert_same(whole, quick(rugged, migration=MIXED, checkpoint=tmp_path, **DE))


def test_a_delay_is_part_of_a_stored_run_and_can_be_given_as_text(tmp_path):
    result = quick(migration="ring(every=5, delayed_by=2)", checkpoint=tmp_path, **DE)
    assert_same(result, quick(migration=Ring(5).delayed(2), **DE))
    assert repr(Ring(5).delayed(2)) == "Ring(every=5, migrants=1).delayed(2)"
    with pytest.raises(CheckpointError, match="delayed by 2"):
        quick(migration=Ring(5), checkpoint=tmp_path, **DE)
    with pytest.raises(UsageError, match="delayed_by must be an integer of at least 0, not -1"):
        quick(migration="ring(delayed_by=-1)", **DE)


def test_a_delay_beyond_the_end_is_named():
    assert "no move of the strategy Ring has arrived" in quick(migration=Ring(5).delayed(55), **DE).message
    assert "no move" not in quick(migration=Ring(5).delayed(54), **DE).message


def test_async_islands_get_delayed_moves_too():
    moves = quick(migration=Ring(5).delayed(20), mode="async", **DE).migrations
    assert moves.iteration.min() >= 25 and len(moves) >= 4


class Stalls(Ring):
    """Once, it keeps the driver until all islands have made the next epoch's evaluations. Then it may fail."""

    def __init__(self, folder, fails=False):
        super().__init__(5)
        self._folder, self._fails = folder, fails

    def migrate(self, islands, ctx):
        if ctx.iteration == 45 and self._folder:
            wait_for(lambda: sum(calls(self._folder).values()) == ROWS * (1 + 45 + 5), 20)
            if self._fails:
                raise ValueError
        return super().migrate(islands, ctx)


def counted(x, folder):
    if ray.get_runtime_context().get_actor_id():
        host.COSTLY = 60.0  # On a busy machine a call may seem costly, and its worker would stop to report it.
    note(folder)
    return rugged(x)


@pytest.fixture
def quick_epochs(ray_up, monkeypatch):
    """However slow this machine is."""
    monkeypatch.setattr("islandopt.driver.accelerating._SHORT_EPOCH", 60.0)
    monkeypatch.setattr("islandopt.driver.loop.SLICE", 60.0)
    monkeypatch.setattr("islandopt.executors.ray.balance.Balancer.review", lambda *_: None)


def test_islands_step_on_while_the_driver_makes_the_moves(quick_epochs, tmp_path):
    result = quick(counted, args=(tmp_path,), workers=2, migration=Stalls(tmp_path).delayed(5), **DE)
    assert result.nfev == sum(calls(tmp_path).values()) and not result.redone
    assert_same(result, quick(rugged, migration=Stalls(None).delayed(5), **DE))


@pytest.mark.slow
def test_a_run_that_fails_while_islands_are_ahead_continues_to_the_same_answer(quick_epochs, tmp_path):
    options = {"args": (tmp_path,), "workers": 2, "checkpoint": tmp_path / "run", **DE}
    with pytest.raises(PluginError) as caught:
        quick(counted, migration=Stalls(tmp_path, fails=True).delayed(5), **options)
    stopped = caught.value.result
    assert (stopped.nfev, len(stopped.evaluations), stopped.redone) == (ROWS * 46, ROWS * 46, ROWS * 5)
    result = quick(counted, migration=Stalls(None).delayed(5), recheck=False, **options)
    assert sum(calls(tmp_path).values()) == result.nfev + ROWS * 5
    assert_same(result, quick(rugged, migration=Stalls(None).delayed(5), **DE))


@pytest.mark.parametrize(
    "limit",
    [{"max_evals": 1777}, slow_case({"target": 1e-3}), slow_case({"callback": lambda state: state.nit >= 48})],
    ids=lambda limit: next(iter(limit)),
)
def test_no_evaluation_is_made_beyond_the_end(quick_epochs, tmp_path, limit):
    def counted_bowl(x):
        note(tmp_path)
        return bowl(x)

    options = {**DE, "migration": MIXED, **limit}
    result = quick(counted_bowl, workers=2, **options)
    assert result.nfev == sum(calls(tmp_path).values()) and result.stop == next(iter(limit))
    assert_same(result, quick(**options))


@pytest.mark.slow
def test_an_order_that_was_foreseen_wrongly_is_undone(quick_epochs, monkeypatch):
    def foresee(state):
        if (order := rightly(state)) and order.epoch == 50:
            order.limits.quota = 0
        return order

    rightly, options = epochs.foresee, {"migration": Ring(5).delayed(5), **DE}
    monkeypatch.setattr(epochs, "foresee", foresee)
    assert_same(quick(rugged, workers=2, **options), quick(rugged, **options))


@pytest.mark.slow
def test_a_worker_may_die_while_another_is_ahead(ray_up, tmp_path):
    def dies_once(x):
        note(tmp_path)
        if calls(tmp_path)[os.getpid()] == 700:
            try:
                (tmp_path / "died").mkdir()
            except FileExistsError:
                return rugged(x)
            time.sleep(0.2)
            os._exit(1)
        return rugged(x)

    options = {"migration": Ring(5).delayed(5), **DE}
    result = quick(dies_once, workers=2, checkpoint=tmp_path / "run", **options)
    assert result.recoveries == 1 and len(islandopt.load(tmp_path / "run").evaluations) == result.nfev
    assert_same(result, quick(rugged, **options))
