"""`OptunaSampler` in real studies, and under Optuna's own tests of samplers."""

import math
import pickle

import optuna
import pytest

from islandopt import UsageError
from islandopt.integrations import OptunaSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)

if optuna.__version__ >= "4.8":
    from optuna.testing import pytest_samplers as theirs

    class TestAsOptunaDoes(
        theirs.BasicSamplerTestCase, theirs.RelativeSamplerTestCase, theirs.MultiObjectiveSamplerTestCase
    ):
        @pytest.fixture
        def sampler(self):
            return lambda: OptunaSampler(seed=1)


def bowl(trial):
    return (trial.suggest_float("x", -9, 9) - 2) ** 2 + (trial.suggest_float("y", -9, 9) + 1) ** 2


def studied(objective, n=40, n_jobs=1, sampler=None, **options):
    study = optuna.create_study(sampler=sampler or OptunaSampler(seed=1), **options)
    study.optimize(objective, n_trials=n, n_jobs=n_jobs, catch=ArithmeticError)
    return study


def test_every_kind_of_parameter_and_one_answer_a_seed():
    def objective(trial):
        loss = math.log(trial.suggest_float("rate", 1e-6, 1, log=True) / 1e-3) ** 2 / 10
        loss += math.log(trial.suggest_int("width", 1, 4096, log=True) / 6) ** 2
        loss += (trial.suggest_float("drop", 0.1, 0.9, step=0.1) - 0.3) ** 2 * 30
        loss += (trial.suggest_int("depth", 3, 21, step=3) - 9) ** 2 / 20
        return -loss - (trial.suggest_categorical("kind", [None, "a", 1.5, True]) is not None)

    first, again = (studied(objective, 120, direction="maximize") for _ in range(2))
    assert first.best_params == {"rate": pytest.approx(1e-3, 0.2), "width": 6, "drop": 0.3, "depth": 9, "kind": None}
    assert [trial.params for trial in first.trials] == [trial.params for trial in again.trials]


def test_parameters_that_only_some_trials_have_and_ranges_that_depend_on_others():
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            return 10 + trial.suggest_float("leaf", 0, 1)
        top = trial.suggest_float("top", 1, 9)
        return (top - 5) ** 2 + (trial.suggest_float("below", 0, top) - 2) ** 2

    best = studied(objective, 90).best_params
    assert best == {"model": "net", "top": pytest.approx(5, abs=0.02), "below": pytest.approx(2, abs=0.02)}


@pytest.mark.parametrize("way", ["function", "set"][: 1 + hasattr(optuna.Trial, "set_constraint")])
def test_constraints(way):
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("left", trial.params["x"] - 1) if way == "set" else None
        return value

    function = (lambda trial: [trial.params["x"] - 1]) if way == "function" else None
    study = studied(objective, 60, sampler=OptunaSampler(seed=1, constraints_func=function))
    assert study.best_params["x"] <= 1 and study.best_value == pytest.approx(1, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The value nan")
@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="this Optuna has no set_constraint")
def test_the_constraints_of_trials_with_no_value_lead_to_the_feasible_region():
    """It is a hundredth of the space, so 60 random points have 5 in it once in 3,000 studies."""

    def points(infeasible):
        def objective(trial):
            trial.set_constraint("near", excess := bowl(trial) - 1)
            if excess > 0 and infeasible is None:
                raise optuna.TrialPruned
            return infeasible if excess > 0 else trial.params["x"]

        return [(trial.params["x"], trial.params["y"]) for trial in studied(objective, 60).trials]

    pruned = points(None)
    assert pruned == points(math.nan) == points(math.inf)
    assert sum(math.dist(point, (2, -1)) <= 1 for point in pruned) >= 5


def test_a_constraint_that_is_added_to_a_study():
    study = studied(bowl, 30)
    study.sampler = OptunaSampler(seed=1, constraints_func=lambda trial: [trial.params["x"] - 1])
    study.optimize(bowl, n_trials=50)
    assert min(trial.value for trial in study.trials if trial.params["x"] <= 1) == pytest.approx(1, abs=1e-3)


def test_several_objectives():
    def objective(trial):
        x, y = trial.suggest_float("x", -3, 3), trial.suggest_float("y", -3, 3)
        return x * x + y * y, -((x - 1) ** 2) - y * y

    front = [trial.params for trial in studied(objective, directions=["minimize", "maximize"]).best_trials]
    assert sum(abs(p["y"]) < 0.1 and -0.1 < p["x"] < 1.1 for p in front) >= 12


@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(max_resource=9)])
def test_failed_and_pruned_trials(pruner):
    def objective(trial):
        value = bowl(trial)
        if trial.params["y"] > 3:
            raise ArithmeticError
        for step in range(9):
            trial.report(value + 9 - step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = studied(objective, 80, pruner=pruner, study_name="pruned")
    assert {trial.state.name for trial in study.trials} == {"COMPLETE", "PRUNED", "FAIL"} and study.best_value < 1e-2


def test_enqueued_trials_whole_partial_repeated_and_out_of_range():
    study = studied(bowl, 3)
    for fixed in {"x": 0, "y": 0}, {"x": 0, "y": 0}, {"x": 5}, {"y": 99}:
        study.enqueue_trial(fixed)
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(bowl, n_trials=40)
    assert study.trials[5].params["x"] == 5 and study.best_value < 1e-6


def test_threads():
    study = studied(bowl, 80, n_jobs=4)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 80 and study.best_value < 1e-2


def test_trials_that_fail_and_are_enqueued_again_teach_as_if_they_had_not_failed():
    def flaky(trial):
        value = bowl(trial)
        if "again" not in trial.user_attrs:
            trial.study.enqueue_trial(trial.params, {"again": True})
            raise ArithmeticError
        return value

    assert studied(flaky, 50).best_value < 1e-6


@pytest.mark.parametrize("noisy", [False, True])
def test_a_failure_that_is_run_again_much_later_is_replaced(noisy):
    """The trial lacks the parameter of the other model, for which the search has made up a value."""

    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            return 1 + trial.suggest_float("leaf", 0, 1) ** 2
        x = trial.suggest_float("x", -90, 90)
        if trial.number == 1:
            raise ArithmeticError
        return min(abs(x - 33.3) * 9 - 9, 5)

    study = optuna.create_study(sampler=OptunaSampler(seed=1, noisy=noisy))
    study.enqueue_trial({"model": "tree"})
    for n in 8, 2:
        study.enqueue_trial({"model": "net", "x": 33.0})
        study.optimize(objective, n_trials=n, catch=ArithmeticError)
    told = study.sampler._tuning._optimizer.result.evaluations.fun.tolist()
    assert math.inf not in told and told.count(study.trials[8].value) == 1 and told[1] == study.trials[8].value


def side_by_side(objective, processes, n):
    """Each sampler has a trial running at all times, as in so many processes."""
    storage, running = optuna.storages.InMemoryStorage(), []
    name = optuna.create_study(storage=storage).study_name
    studies = [
        optuna.load_study(study_name=name, storage=storage, sampler=OptunaSampler(seed=1)) for _ in range(processes)
    ]
    for k in range(n):
        if k >= processes:
            studies[k % processes].tell(*running.pop(0))
        running.append((trial := studies[k % processes].ask(), objective(trial)))
    return studies


def grid(trial):
    return sum((i + 1) * (trial.suggest_int(name, 0, 20) - 7) ** 2 for i, name in enumerate("abc"))


def branches(trial):
    if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
        return (trial.suggest_int("leaves", 0, 60) - 20) ** 2
    return (trial.suggest_int("width", 0, 60) - 40) ** 2


@pytest.mark.parametrize("objective", [grid, branches])
def test_samplers_on_one_storage_repeat_no_running_trial(objective):
    points = [str(trial.params) for trial in side_by_side(objective, 4, 40)[0].trials]
    assert all(point not in points[:k] for k, point in enumerate(points) if k >= 12)  # the first ones are random


def test_samplers_see_what_a_trial_has_yet_to_ask_for_and_what_is_chosen_at_the_same_moment(monkeypatch):
    """In a space of nine points, a rival chooses while each trial is between reading the storage and publishing."""

    def objective(trial):
        return trial.suggest_int("a", 0, 2) + (trial.suggest_categorical("b", ["x", None, 2.5]) is None)

    first, second = side_by_side(objective, 2, 1)
    first.tell(0, 1.0)
    first.sampler._catch_up(first)
    trials, propose = [], first.sampler._tuning.propose

    def with_rival(*arguments):
        if len(trials) % 2:
            trials.append(second.ask())
            trials[-1].suggest_int("a", 0, 2)
        return propose(*arguments)

    monkeypatch.setattr(first.sampler._tuning, "propose", with_rival)
    for _ in range(4):
        trials.append(trial := first.ask())
        trial.suggest_int("a", 0, 2)
    list(map(objective, trials))
    assert len({str(trial.params) for trial in first.trials}) == len(first.trials) == 9


def test_a_trial_whose_process_has_died_holds_up_no_search():
    dead, alive = side_by_side(bowl, 2, 8)
    bowl(dead.ask())
    alive.optimize(bowl, n_trials=45)
    assert alive.best_value < 1e-3


def test_a_study_loaded_again_learns_from_the_stored_trials_and_repeats_none(tmp_path):
    stored = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "s"}
    earlier = studied(bowl, 30, sampler=optuna.samplers.RandomSampler(1), **stored).best_value
    for _ in range(2):
        study = studied(bowl, 5, load_if_exists=True, **stored)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(bowl, n_trials=5)
    assert study.best_value < earlier / 100 and len({tuple(trial.params.values()) for trial in study.trials}) == 45


def test_a_new_sampler_for_each_trial():
    study = optuna.create_study()
    for _ in range(30):
        study.sampler = OptunaSampler(seed=1)
        study.optimize(bowl, n_trials=1)
    assert study.best_value < 1e-3


def test_a_narrow_range_that_moves_with_another_parameter():
    def objective(trial):
        a = trial.suggest_float("a", -10, 10)
        return (a - 3) ** 2 + 10 * (trial.suggest_float("c", a, a + 1) - a - 0.3) ** 2

    assert studied(objective, 60).best_params == pytest.approx({"a": 3, "c": 3.3}, abs=0.01)


def test_more_integers_than_a_float_can_count():
    best = studied(lambda trial: (trial.suggest_int("n", 0, 2**63 - 1) / 2**63 - 0.25) ** 2, 30).best_params["n"]
    assert type(best) is int and best == pytest.approx(2**61, rel=1e-2)


def test_one_sampler_in_two_studies_and_a_space_that_runs_out():
    sampler = OptunaSampler(seed=1)
    studied(bowl, 9, sampler=sampler)
    study = studied(lambda trial: trial.suggest_int("n", 0, 4), 12, sampler=sampler)
    assert sorted(trial.value for trial in study.trials[:5]) == [0, 1, 2, 3, 4] and len(study.trials) == 12


def test_bad_arguments():
    with pytest.raises(UsageError, match="must be a function"):
        OptunaSampler(constraints_func=3)
    with pytest.raises(UsageError, match="must return a list"):
        studied(bowl, 1, sampler=OptunaSampler(constraints_func=lambda trial: 0.0))
    for options, message in ({"noise": True}, "noisy"), ({"concurrency": 0}, "concurrency"), ({"seed": -1}, "seed"):
        with pytest.raises(UsageError, match=message):
            OptunaSampler(**options)
