"""`TuneSearcher`, called as Tune calls it, and in a real `Tuner`."""

import math

import numpy as np
import pytest
from ray import tune

from islandopt import UsageError
from islandopt.integrations import TuneSearcher

SPACE = {"x": tune.uniform(-9, 9), "inner": {"y": tune.uniform(-9, 9), "fixed": "a"}}


def loss(config):
    return (config["x"] - 2) ** 2 + (config["inner"]["y"] + 1) ** 2


def searched(searcher, f, n, first=0):
    configs = []
    for trial in map(str, range(first, first + n)):
        configs.append(searcher.suggest(trial))
        searcher.on_trial_complete(trial, {"loss": f(configs[-1])})
    return configs


@pytest.mark.parametrize(
    "domain",
    [
        tune.randint(1, 5),
        tune.qrandint(1, 10, 3),
        tune.qrandint(1, 4, 1),
        tune.lograndint(1, 6),
        tune.qlograndint(2, 12, 2),
        tune.quniform(0.1, 0.5, 0.1),
        tune.qloguniform(0.05, 0.25, 0.05),
        tune.choice([None, "a", (1, 2), 4]),
    ],
    ids=lambda domain: domain.domain_str,
)
def test_a_discrete_domain_has_the_values_that_tune_draws(domain):
    def text(value):
        return f"{value:.9g} float" if isinstance(value, float) else repr(value)

    theirs = {text(domain.sample(random_state=seed)) for seed in range(300)}
    ours = searched(TuneSearcher({"v": domain}, "loss", "min", seed=1), lambda config: 0.0, 10)
    assert {text(config["v"]) for config in ours} == theirs


def test_log_normal_nested_conditional_and_derived_parameters():
    space = {
        "rate": tune.loguniform(1e-6, 1),
        "layers": [tune.randn(10, 2), 5],
        "model": tune.choice([{"kind": "tree"}, {"kind": "net", "gain": tune.uniform(0, 9)}]),
        "twice": tune.sample_from(lambda config: 2 * config["rate"]),
    }

    def gain(config):
        assert config["twice"] == 2 * config["rate"] and config["layers"][1] == 5
        misses = math.log(config["rate"] / 1e-4), config["layers"][0] - 12, config["model"].get("gain", 6) - 3
        return -float(np.square(misses).sum())

    assert max(map(gain, searched(TuneSearcher(space, "loss", "max", seed=1), gain, 90))) > -1e-2


def test_saving_and_restoring_with_trials_out(tmp_path):
    searcher = TuneSearcher(SPACE, "loss", "min", [{"x": 1, "inner": {"y": 2}}, {"inner/y": 3}], seed=1)
    configs = searched(searcher, loss, 12)
    assert configs[0] == {"x": 1, "inner": {"y": 2, "fixed": "a"}} and configs[1]["inner"]["y"] == 3
    configs += [searcher.suggest(name) for name in "ab"]
    searcher.save(tmp_path / "state")
    (searcher := TuneSearcher()).restore(tmp_path / "state")
    searcher.on_trial_complete("b", {"loss": loss(configs[-1])})
    searcher.on_trial_complete("a", error=True)
    configs += searched(searcher, loss, 12, first=12)
    assert len(set(map(str, configs))) == 26 and min(map(loss, configs)) < 1e-4


def test_several_metrics():
    searcher = TuneSearcher({"x": tune.uniform(-5, 5)}, ["a", "b"], ["min", "max"], seed=1)
    found = []
    for trial in map(str, range(25)):
        found.append(x := searcher.suggest(trial)["x"])
        searcher.on_trial_complete(trial, {"a": x * x, "b": -((x - 1) ** 2)})
    assert sum(0 <= x <= 1 for x in found) >= 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"space": {"a": tune.grid_search([1, 2])}}, "a is a grid_search"),
        ({"space": SPACE, "points_to_evaluate": [{"inner": {"z": 1}}]}, "points_to_evaluate: .* no inner/z"),
        ({"space": SPACE, "points_to_evaluate": [{"x": "one"}]}, "x must be a number"),
        ({"space": {"a": tune.choice([[1, 2], [3]])}, "points_to_evaluate": [{"a": [1]}]}, "which is none of"),
        ({"space": {"a": tune.choice([[1, 2], [3]])}, "points_to_evaluate": [{"a": 3}]}, "which is none of"),
        ({"space": {"a": tune.choice([("__ref_ph", "0"), 1])}, "points_to_evaluate": [{"a": abs}]}, "Tune hides"),
        ({"space": {**SPACE, "f": min}, "points_to_evaluate": [{"f": max}]}, "f is the constant"),
        ({"metric": ["a", "b"], "mode": ["min"]}, "2 metrics, but 1 modes"),
        ({"space": SPACE}, "needs a metric and a mode"),
        ({"space": {"a": 1}, "mode": "min"}, "nothing to search"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(UsageError, match=message):
        TuneSearcher(**arguments).suggest("0")


@pytest.mark.slow
def test_in_a_tuner_with_concurrent_and_failing_trials(ray_up, tmp_path):
    def train(config):
        if config["x"] > 8:
            raise ArithmeticError
        assert config["twice"] == 2 * config["x"] and config["data"].shape == (2,) and config["f"] in (abs, min)
        return {"loss": (config["x"] - 2) ** 2}

    space = {"x": tune.uniform(-9, 9), "twice": tune.sample_from(lambda config: 2 * config["x"])}
    space |= {"data": np.ones(2), "f": tune.choice([abs, min])}
    searcher = TuneSearcher(points_to_evaluate=[{"x": 9}], seed=1)
    settings = tune.TuneConfig("min", "loss", searcher, num_samples=24, max_concurrent_trials=2, reuse_actors=True)
    run = tune.RunConfig("run", str(tmp_path), verbose=0)
    results = tune.Tuner(train, param_space=space, tune_config=settings, run_config=run).fit()
    assert len(results) == 24 and results.num_errors >= 1 and results.get_best_result().metrics["loss"] < 0.05
    (restored := TuneSearcher()).restore_from_dir(str(tmp_path / "run"))
    assert restored.metric == "loss" and -9 <= restored.suggest("next")["x"] <= 9


@pytest.mark.parametrize(
    ("options", "given", "expected"),
    [
        ([[64, 64], [64]], (64,), [64]),
        ([[64], []], [], []),
        ([(1, 2), None], None, None),
        ([1, True], True, True),
        ([8, 16], np.int64(16), 16),
        ([{"kind": "a", "n": 2}, {"kind": "a"}], {"kind": "a"}, {"kind": "a"}),
        ([[1, 2], [3, 4]], np.array([3, 4]), [3, 4]),
        ([np.zeros(2), np.ones(2)], np.ones(2), np.ones(2)),
        ([abs, min], min, min),
    ],
    ids=str,
)
def test_a_first_point_gets_the_option_that_it_names(options, given, expected):
    config = TuneSearcher({"v": tune.choice(options)}, "loss", "min", [{"v": given}]).suggest("0")
    assert repr(config["v"]) == repr(expected)


def test_keys_with_slashes_choose_one_option_together():
    models = [{"kind": kind, "gain": tune.uniform(0, 9)} for kind in ("tree", "net")]
    searcher = TuneSearcher({"m": tune.choice(models)}, "loss", "min", [{"m/kind": "net", "m/gain": 3}])
    assert searcher.suggest("0") == {"m": {"kind": "net", "gain": 3}}


def test_a_paused_trial_counts_by_its_last_result_and_one_that_never_ran_not_at_all():
    searcher, configs = TuneSearcher(SPACE, "loss", "min", seed=1), []
    for trial in map(str, range(15)):
        configs.append(searcher.suggest(trial))
        for offset in 9, 0:
            searcher.on_trial_result(trial, {"loss": loss(configs[-1]) + offset})
        searcher.on_trial_complete(trial)
    assert configs == searched(TuneSearcher(SPACE, "loss", "min", seed=1), loss, 15)
    searcher.suggest("dropped"), searcher.on_trial_complete("dropped")
    assert searcher._tuning._optimizer.result.nfail == 0


@pytest.mark.parametrize(("metric", "mode"), [(["a", "b"], "max"), (("a", "b"), "max"), ("a", ["max"])])
def test_tunes_wrappers_take_any_form_of_metric_and_mode(metric, mode):
    limited = tune.search.ConcurrencyLimiter(TuneSearcher(SPACE, metric, mode), 2)
    assert limited.mode == ("max" if metric == "a" else ["max", "max"]) and limited.suggest("0")


def tuned(train, space, folder, **settings):
    run = tune.RunConfig("run", str(folder), verbose=0)
    return tune.Tuner(train, param_space=space, tune_config=tune.TuneConfig(**settings), run_config=run).fit()


@pytest.mark.slow
def test_in_a_tuner_first_points_name_objects_and_two_metrics_share_a_mode(ray_up, tmp_path):
    class Scaler:  # it has no equality, and Tune copies it
        def __init__(self, factor):
            self.factor = factor

    def train(config):
        seen = f"{config['f'].__name__} {config['n']} {config['net']['scaler'].factor}"
        return {"a": float(config["n"]), "b": -float(config["n"]), "seen": seen}

    scalers = [Scaler(factor) for factor in (1, 2, 3)]
    space = {"f": tune.choice([abs, min, max]), "n": tune.choice(np.arange(5)), "net": {"scaler": tune.choice(scalers)}}
    points = [{"f": max, "n": np.int64(3), "net": {"scaler": scalers[1]}}, {"f": min, "n": 4, "net/scaler": Scaler(3)}]
    searcher = TuneSearcher(metric=["a", "b"], mode="min", points_to_evaluate=points, seed=1)
    results = tuned(train, space, tmp_path, search_alg=searcher, num_samples=4, max_concurrent_trials=2)
    assert [result.metrics["seen"] for result in results][:2] == ["max 3 2", "min 4 3"] and not results.num_errors
    assert searcher._tuning._optimizer.result.nfev == 4
    with pytest.raises(UsageError, match="which is none of"):
        tuned(train, space, tmp_path, search_alg=TuneSearcher(None, "a", "min", [{"f": sum}]))


@pytest.mark.slow
def test_in_a_tuner_the_trials_that_hyperband_drops_are_no_failures(ray_up, tmp_path):
    class Train(tune.Trainable):
        def step(self):
            return {"loss": self.config["x"] ** 2 + 1 / (1 + self.iteration)}

        def save_checkpoint(self, folder):
            return {}

        def load_checkpoint(self, checkpoint):
            pass

    searcher, scheduler = TuneSearcher(seed=1), tune.schedulers.HyperBandScheduler(max_t=3)
    settings = {"search_alg": searcher, "scheduler": scheduler, "num_samples": 5, "metric": "loss", "mode": "min"}
    results = tuned(Train, {"x": tune.uniform(-9, 9)}, tmp_path, **settings)
    assert len({result.metrics["training_iteration"] for result in results}) > 1
    told = searcher._tuning._optimizer.result.evaluations
    assert sorted(told.fun) == sorted(result.metrics["loss"] for result in results)


def test_a_metric_that_is_no_number_is_named():
    with pytest.raises(UsageError, match="the metric loss must be a number, not 'low'"):
        searched(TuneSearcher(SPACE, "loss", "min"), lambda config: "low", 1)
