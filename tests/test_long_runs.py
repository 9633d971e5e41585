"""What only runs of many evaluations use: the compiled mix, restarts by strategies, and relayed epochs."""

import numpy as np
import pytest
from support import Recorder, bowl, exhaustive, quick, rugged

import islandopt
from islandopt import PluginError, UsageError, functions, plugins
from islandopt.driver import accelerating, loop
from islandopt.islands import relay
from islandopt.migration import BasinHopping, Context, CoordinatedRetry, Migration, Restart, Ring, Strategy
from islandopt.results import history
from islandopt.testing import assert_same, check_algorithm


@pytest.mark.slow
def test_the_long_mix_is_the_same_in_any_form_and_place(tmp_path, ray_up):
    f = functions.rastrigin.rotated(6)
    options = {"bounds": f.bounds(), "max_evals": 30_000}
    whole = quick(f, **options)
    assert {"hopping", "multistart", "short-jso", "small-cmaes", "cmaes"} <= set(whole.islands["algorithm"])
    assert {"CoordinatedRetry", "BasinHopping"} <= set(whole.restarts["strategy"])
    assert_same(whole, quick(lambda x: f(x), **options))
    assert_same(whole, quick(f, workers=2, threads=2, **options))
    quick(f, checkpoint=tmp_path, callback=lambda state: state.nfev > 12_000, **options)
    assert_same(whole, quick(f, checkpoint=tmp_path, **options))


@pytest.mark.slow
def test_local_stands_by_for_the_constraints_of_an_outcome(tmp_path):
    def share(result):
        return result.islands.set_index("algorithm").nfev["local"] / result.nfev

    def bounded(x):  # the nearest point to (1, ..., 1) with a sum of at most 1
        return islandopt.Outcome(bowl(x), {"sum": x.sum() - 1})

    options = {"bounds": [(-5, 5)] * 8, "max_evals": 30_000}
    whole = quick(bounded, **options)
    assert share(quick(**options)) < 0.01 and share(whole) > 0.08 and whole.fun == pytest.approx(49 / 8, abs=1e-7)
    quick(bounded, checkpoint=tmp_path, callback=lambda state: state.nfev > 100, **options)
    assert_same(whole, quick(bounded, checkpoint=tmp_path, **options))


@pytest.mark.slow
def test_cmaes_is_compiled_in_a_long_run_and_a_stored_run_keeps_its_form(tmp_path):
    f = functions.rosenbrock.rotated(8)
    long = quick(f, f.bounds(), algorithm="cmaes", max_evals=30_000, target=1e-10)
    assert long.setup["algorithm"][0].startswith("CompiledCMAES") and long.nfev < 15_000
    quick(f, f.bounds(), algorithm="cmaes", checkpoint=tmp_path)
    grown = quick(f, f.bounds(), algorithm="cmaes", checkpoint=tmp_path, max_evals=30_000, target=1e-10)
    assert grown.setup["algorithm"][0].startswith("CMAES") and grown.stop == "target"


@pytest.mark.slow
def test_hopping_descends_in_many_variables():
    scales = np.logspace(0, 3, 300)
    result = quick(
        lambda x: (x - 1) ** 2 @ scales, [(-5, 5)] * 300, batched=True, algorithm="hopping", max_evals=70_000
    )
    assert result.fun < 1e-4


@pytest.mark.parametrize(("decimals", "error"), [(99, 1e-9), (5, 1e-4)])
@pytest.mark.slow
def test_multistart_finds_a_small_deep_basin_beside_a_wide_one(decimals, error):
    def wells(x):  # the deep one draws a few percent of the box
        return np.minimum(((x + 1) ** 2).sum(axis=1) / 50, ((x - 3) ** 2).sum(axis=1) / 6 - 1).round(decimals)

    for seed in range(5):
        result = quick(wells, [(-5, 5)] * 4, batched=True, algorithm="multistart", max_evals=4000, seed=seed)
        assert result.fun == pytest.approx(-1, abs=error)


@pytest.mark.slow
def test_compiled_cmaes_leaves_a_scale_that_shows_no_trend():
    calls = Recorder(lambda x: float(np.sin(1e6 * x).sum()))
    quick(calls, [(0, 1)] * 3, algorithm="compiled-cmaes", population=40, max_evals=40 * 36)
    spreads = np.reshape(calls.points, (36, 40, 3)).std(axis=1).mean(axis=1)
    assert spreads[1] > 0.1 and spreads[35] < 0.03  # 33 generations, a new first population, and a tenth of the step


@pytest.mark.slow
def test_compiled_cmaes_ends_a_search_that_floats_cannot_resolve():
    """The cusp keeps the values apart down to the last digit, and along it the search never settles."""
    options = {"algorithm": "compiled-cmaes", "population": 20, "max_evals": 2000}
    result = quick(lambda x: 1 + abs(x[0] - 1.3) ** 0.25, [(1, 2)] * 2, **options)
    assert result.islands["restarts"][0] and result.fun < 1.01


class Corner(Strategy):
    every = 3

    def migrate(self, islands, ctx):
        return Restart(0, [4, 4, 4], [4.5, 4.5, 4.5]) if ctx.round == 0 else None


@pytest.mark.parametrize("algorithm", ["de", "local", "compiled-cmaes"])
def test_a_strategy_restarts_an_island_in_a_box(algorithm):
    calls = Recorder()
    result = quick(calls, algorithm=algorithm, islands=1, population=8, migration=Corner(), max_evals=200)
    inside = np.all(np.abs(np.array(calls.points) - 4.25) <= 0.25, axis=1)
    assert np.convolve(inside, np.ones(8)).max() == 8 and result.islands["restarts"][0]


def test_a_bad_restart_is_refused():
    reversed_box = type("Back", (Strategy,), {"migrate": lambda *_: Restart(0, [1, 1, 1], [0, 0, 0])})
    with pytest.raises(PluginError, match="low is above its high"):
        quick(algorithm="de", migration=reversed_box, max_evals=3000)


def test_coordinated_retry_holds_the_variables_on_which_good_minima_agree():
    strategy, zeros = CoordinatedRetry(), np.zeros(2)
    ctx = Context(0, 0, 1.0, zeros, 0.0, zeros, zeros + 10, {}, (1, 0))
    for value, x in enumerate([(3.0, 1.0), (3.0, 5.0), (3.0, 9.0), (3.0, 9.1)]):
        strategy.ended(0, np.array(x), [0.0, float(value)], ctx)
    assert len(ctx.state["minima"][0]) == 3
    for centre, half in (strategy.box(0, ctx) for _ in range(20)):
        assert centre.tolist() in ([3, 1], [3, 5]) and half[0] == 0.01 and half[1] >= 4


@pytest.mark.parametrize("strategy", [CoordinatedRetry(5, patience=3), BasinHopping(5, patience=3)])
@pytest.mark.slow
def test_restarting_strategies_free_trapped_islands(strategy):
    f = functions.rastrigin.shifted(5)
    options = {"algorithm": "de(variant=best1bin)", "population": 8, "max_evals": 20_000}
    history = quick(f, f.bounds(), migration=strategy, **options).island_history
    assert history.diversity[len(history) // 2 :].max() > 1e-3 > history.diversity.min()


@pytest.mark.parametrize(
    "options",
    [
        {"migration": Ring(2), "max_iter": 900, "max_evals": None, "threads": 2},
        {"migration": Migration("torus", replacement="random", schedule=3, only_if_better=False), "max_evals": 30_011},
        {"migration": Ring(1), "max_evals": 10**6, "target": 1e-30, "integrality": [1, 0, 0, 0]},
        {"migration": Ring(2), "max_evals": 9000, "islands": 1},
        exhaustive({"migration": Ring(2), "max_evals": 40_000, "algorithm": "fss", "dtype": "float32"}),
    ],
)
@pytest.mark.slow
def test_relayed_epochs_change_nothing(monkeypatch, tmp_path, options):
    def run(**more):
        return quick(functions.sphere, [(-3, 5)] * 4, **{"algorithm": "de", "population": 8, **options, **more})

    relayed, real = [], relay.run
    monkeypatch.setattr(history, "HISTORY_ROWS", 40)
    monkeypatch.setattr(relay, "run", lambda *given: relayed.append(found := real(*given)) or found)
    quickly = run()
    assert sum(len(found.iterations) for found in relayed if found) > 20
    monkeypatch.setattr(loop, "SLICE", 0.0004)
    seconds = 0.005
    while (resumed := run(checkpoint=tmp_path, max_time=seconds)).stop == "max_time":
        seconds *= 1.3
    monkeypatch.setattr(accelerating, "_RELAY_FROM", 10**9)
    for other in run(), resumed:
        assert_same(quickly, other)
        assert quickly.island_history.equals(other.island_history) and quickly.routes.equals(other.routes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["de(variant=best2exp)", exhaustive("mofss(rules=authors)"), exhaustive("wfss(rules=authors)")]
)
def test_other_forms_keep_the_contract(name):
    check_algorithm(name)


def test_every_can_be_set_where_it_is_a_class_attribute():
    assert plugins.strategies.create("test_long_runs:Corner(every=7)").every == 7 and Corner.every == 3
    assert quick(rugged, algorithm="de", migration="test_long_runs:Corner(every=2)").restarts["iteration"][0] == 2
    with pytest.raises(UsageError, match="every must be an integer"):
        quick(migration="test_long_runs:Corner(every=0)")
    with pytest.raises(UsageError, match="no setting 'every'"):
        islandopt.minimize(rugged, [(0, 1)], migration="migration(every=2)")


@pytest.mark.slow
def test_the_share_of_an_island_that_has_long_been_idle_does_not_underflow():
    result = quick(lambda x: ((x - 1) ** 2).sum() + np.sin(3 * x).sum(), max_evals=120_000, concurrency=16)
    assert result.nfev == 120_000
