import numpy as np
import pytest
from scipy import stats
from support import BOX, Recorder, bowl, quick, rugged

import islandopt
from islandopt import CheckpointError, Outcome, UsageError
from islandopt.comparison.statistics import holm
from islandopt.migration import Ring, Strategy, WorstReplacement


def test_holm_by_hand():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005, 0.6])), [0.04, 0.09, 0.09, 0.025, 0.6])


@pytest.mark.slow
def test_tables_and_tests():
    configs = {"weak": {"algorithm": "fss"}, "strong": {"algorithm": "cmaes"}, "twin": {"algorithm": "cmaes"}}
    problems = {"bowl": (bowl, BOX), "hill": {"fun": lambda x: -bowl(x), "bounds": BOX, "maximize": True}}
    found = islandopt.compare(configs, problems, seeds=8, max_evals=400)
    assert len(found.runs) == 48 and set(found.runs["nfev"]) == {400}
    weak, strong = ([quick(algorithm=a, max_evals=400, seed=s).fun for s in range(8)] for a in ("fss", "cmaes"))
    assert found.summary().set_index(["problem", "config"])["median"]["bowl", "weak"] == np.median(weak)
    tests = found.tests()
    assert tests["better"].tolist() == ["strong", "twin", ""] * 2
    assert tests["p"][0] == pytest.approx(stats.mannwhitneyu(weak, strong).pvalue) == tests["p_holm"][0] / 6
    assert found.tests(baseline="twin")["b"].tolist() == ["weak", "strong"] * 2
    assert found.plot().axes[0].lines[0].get_ydata()[-1] == np.median(weak)


class Idle(Strategy):
    def __init__(self, every):
        self.every = every

    def migrate(self, islands, ctx):
        return []


@pytest.mark.parametrize(
    ("config", "evals"),
    [
        ({"algorithm": "de", "islands": 3, "population": 7}, 1234),
        ({"algorithm": ["local", "de", "cmaes"], "migration": Ring(3)}, 1234),
        ({"algorithm": "de", "population": 6, "migration": WorstReplacement()}, 1234),  # its migrants are evaluated
        ({}, 37),
        pytest.param({}, 7000, marks=pytest.mark.slow),  # its islands leave the pipeline
    ],
    ids=str,
)
def test_a_curve_has_the_best_of_exactly_so_many_calls_and_leaves_the_run_as_it_is(config, evals):
    f = Recorder(rugged)
    found = islandopt.compare({"c": config}, {"f": (f, BOX)}, seeds=[1], max_evals=evals)
    counts = found.curves["nfev"].to_numpy(int)
    assert len(counts) == min(evals, 50) and counts[-1] == evals
    assert found.curves["fun"].tolist() == np.minimum.accumulate(f.values)[counts - 1].tolist()
    quick(plain := Recorder(rugged), max_evals=evals, **config)
    assert sorted(f.values) == sorted(plain.values)


def test_curves_of_a_compiled_objective_do_not_depend_on_the_epochs():
    shared, f = {"algorithm": "de", "islands": 3, "population": 7}, islandopt.functions.rastrigin.shifted(10)
    schedules = {"none": [], "often": Idle(1), "seldom": Idle(17), "ring": Ring(2)}
    configs = {name: {**shared, "migration": strategy} for name, strategy in schedules.items()}
    found = islandopt.compare(configs, {"f": f}, seeds=[1], max_evals=30_011)
    curves = found.curves.pivot(index="nfev", columns="config", values="fun")
    assert curves["none"].tolist() == curves["often"].tolist() == curves["seldom"].tolist()
    for nfev in curves.index[[0, 7, 30, -1]]:  # no schedule of DE depends on the budget
        assert curves["ring"][nfev] == quick(f, f.bounds(), max_evals=nfev, **configs["ring"]).fun


@pytest.mark.parametrize("sign", [1, -1])
def test_plotted_medians_count_the_runs_that_are_not_feasible_yet(sign):
    def f(x):
        return Outcome(sign * bowl(x), {"near": bowl(x) - 3})

    problems = {"f": {"fun": f, "bounds": BOX, "maximize": sign < 0}}
    found = islandopt.compare({"de": {"algorithm": "de", "islands": 1}}, problems, seeds=6, max_evals=150)
    values = found.curves.pivot(index="nfev", columns="seed", values="fun").to_numpy()
    medians = np.median(np.where(np.isnan(values), sign * np.inf, values), axis=1)
    assert (np.isfinite(medians) & np.isnan(values).any(axis=1)).any() and np.isinf(medians[0])
    left, right = found.plot().axes
    np.testing.assert_array_equal(left.lines[0].get_ydata(), np.where(np.isinf(medians), np.nan, medians))
    assert right.lines[1].get_ydata()[0] == found.summary()["median"][0] == medians[-1]


def test_runs_of_different_lengths_keep_their_last_values():
    problem = {"fun": rugged, "bounds": BOX, "max_iter": 40}
    found = islandopt.compare(["local"], {"f": problem}, seeds=6)
    assert found.runs["nfev"].nunique() > 1
    assert found.plot().axes[0].lines[0].get_ydata()[-1] == found.runs["fun"].median()


def test_an_interrupted_comparison_continues(tmp_path):
    def run(f, **options):
        return islandopt.compare(["de", "default"], {"f": (f, BOX)}, **{"seeds": 3, "max_evals": 200, **options})

    def interrupted(x):
        if len(first.points) == 900:
            raise KeyboardInterrupt
        return rugged(x)

    first, second = Recorder(interrupted), Recorder(rugged)
    with pytest.raises(KeyboardInterrupt):
        run(first, checkpoint=tmp_path)
    assert run(second, checkpoint=tmp_path).runs["fun"].equals(run(rugged).runs["fun"])
    assert len(second.points) == 2 * 200 + 1  # one call checks that the objective is still the same
    with pytest.raises(CheckpointError, match="max_evals was 200"):
        run(rugged, checkpoint=tmp_path, max_evals=300)
    with pytest.raises(CheckpointError, match="another value"):
        run(bowl, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("configs", "message"), [({"a": {"max_evals": 9}}, "equal terms"), (["de", "dee"], "Did you mean")]
)
def test_a_bad_configuration_is_refused_before_any_run(configs, message):
    f = Recorder()
    with pytest.raises(UsageError, match=message):
        islandopt.compare(configs, {"f": (f, BOX)})
    assert not f.points
