"""Scatter: a design's yield, and the best reliable design. The truths are normal integrals, worked by hand."""

import json
import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint
from support import environment, work_off_queue

import islandopt
from islandopt import Choice, Integer, Outcome, Permutation, Real, UsageError
from islandopt.cli import main
from islandopt.evaluation.programs.jobs import POINT

BOUNDS, SCATTER = {"t": (0, 10), "load": 5}, {"t": 0.3, "load": 0.4}  # The margin has a deviation of 0.5.
SURE = {"scatter": SCATTER, "reliability": 0.99, "max_evals": 160, "seed": 1}


def plate(p):
    return Outcome(p["t"], {"strength": p["load"] - p["t"]})


def true_chance(t):
    return stats.norm.cdf((t - 5) / 0.5)


def without_clock(result):
    return result.evaluations.drop(columns="seconds")


@pytest.fixture(scope="module")
def sure():
    return islandopt.minimize(plate, BOUNDS, **SURE)


def test_a_saved_result_gives_its_report(sure, tmp_path):
    sure.save(tmp_path / "sure.npz")
    islandopt.load(tmp_path / "sure.npz").report(tmp_path / "page.html")
    assert "<h2>Yield</h2>" in (tmp_path / "page.html").read_text("utf-8")


def test_a_designs_yield_its_spread_and_the_causes():
    def two(p):
        return Outcome(p["t"], {"strength": p["load"] - p["t"], "room": p["t"] - 6}, {"square": p["load"] ** 2})

    found = islandopt.evaluate(two, BOUNDS, {"t": 5.5}, scatter=SCATTER, sample=500, seed=1)
    assert (found.x, found.fun, found.nfev) == ({"t": 5.5, "load": 5}, 5.5, 501)
    together = stats.multivariate_normal([-0.5, -0.5], [[0.25, -0.09], [-0.09, 0.09]]).cdf([0, 0])
    assert found.yields.chance.tolist() == pytest.approx([together, 0.8413, 0.9522], abs=0.02)
    assert found.reliability_error == pytest.approx(math.sqrt(together * (1 - together) / 500), rel=0.1)
    strength = found.spreads.loc["strength"]
    assert strength.tolist() == pytest.approx([-0.5, 0.5, -1.48, -0.5, 0.48, 0.36, 0.64], abs=0.04)
    assert found.spreads.loc["square", "share of load"] == pytest.approx(1)
    assert "met every constraint: a chance of" in found.message


@pytest.mark.parametrize(
    ("spread", "truth"),
    [
        ("10%", stats.norm(5, 0.5)),
        ({"uniform": "10%"}, stats.uniform(4.5, 1)),
        ({"lognormal": 2}, stats.lognorm(math.log(1.16) ** 0.5, scale=5 / 1.16**0.5)),
        (stats.uniform(0.1, 0.2), stats.uniform(5.1, 0.2)),
        (stats.gumbel_r(4.8, 0.3), stats.gumbel_r(4.8, 0.3)),
    ],
)
def test_each_kind_of_spread(spread, truth):
    made = islandopt.evaluate(plate, BOUNDS, {"t": 7}, scatter={"load": spread}, sample=128, seed=1).evaluations
    assert stats.kstest(made.load[made.purpose == "part"], truth.cdf).statistic < 0.01


def test_parts_leave_the_bounds_are_never_the_answer_and_break_if_they_fail():
    def brittle(x):
        return math.nan if x[1] > 0.5 else x[0]

    found = islandopt.evaluate(brittle, [(0, 1)] * 2, [[0, 0.5], [1, 0]], scatter=[0.1, 0.1], sample=64, seed=1)
    assert found.evaluations.fun.min() < found.fun == found.x[0] == 0
    assert found.reliability == found.yields.chance[0, "no failure"] == 0.5
    assert found.yields.chance[65, "all"] == 1
    lost = islandopt.evaluate(brittle, [(0, 1)] * 2, [0, 0.6], scatter=[0.1, 0.1], sample=32, seed=1)
    assert (lost.fun, lost.success, lost.x.tolist()) == (math.inf, False, [0, 0.6])


def test_every_kind_of_number_scatters_and_an_absent_one_does_not():
    seen = []
    bounds = {
        "r": Choice([1e3, 2e3]),
        "n": Integer(1, 9),
        "c": Real(1e-9, 1e-6, log=True),
        "v": Real(0, 1, shape=2),
        "lid": Choice([False, True]),
        "d": Real(0, 1, when="lid"),
    }
    design = {"r": 2e3, "n": 9, "c": 1e-6, "v": [0, 1], "lid": False}
    scatter = {"r": "1%", "n": 0.1, "c": "1%", "v": 0.1, "d": 0.1}
    found = islandopt.evaluate(lambda p: seen.append(p) or 0.0, bounds, design, scatter=scatter, sample=64, seed=1)
    values = np.array([[p["r"] / 20, p["n"] * 10, p["c"] * 1e8, *p["v"] * 10] for p in seen[1:]])
    np.testing.assert_allclose([values.mean(axis=0), values.std(axis=0)], [[100, 90, 100, 0, 10], [1] * 5], atol=0.1)
    assert not any("d" in p for p in seen)
    assert found.evaluations.r.tolist() == [p["r"] for p in seen]


def test_the_best_reliable_design(sure):
    assert sure.success
    assert 0.99 <= true_chance(sure.fun) < 0.9925
    assert sure.reliability == pytest.approx(true_chance(sure.fun), abs=0.001)
    assert (sure.nfev, sure.x, sure.constraints) == (160, {"t": sure.fun, "load": 5}, {"strength": 5 - sure.fun})
    assert set(sure.evaluations.purpose) == {"search", "part", "candidate", "check"}


def test_a_budget_that_cannot_support_the_claim_has_no_success():
    for budget in 1, 3, 25:
        found = islandopt.minimize(plate, BOUNDS, **SURE | {"max_evals": budget})
        assert (found.success, found.nfev) == (False, budget)
        assert "raise max_evals" in found.message


@pytest.mark.slow
def test_dakotas_cantilever():
    def limits(w, t, R, E, X, Y):
        sag = 4e6 / (E * w * t) * np.hypot(Y / t**2, X / w**2)
        return {"stress": 600 * Y / (w * t**2) + 600 * X / (w**2 * t) - R, "sag": sag - 2.2535}

    bounds = {"w": (1, 4), "t": (1, 4), "R": 40000, "E": 2.9e7, "X": 500, "Y": 1000}
    scatter = {"R": 2000, "E": 1.45e6, "X": 100, "Y": 100}
    found = islandopt.minimize(
        lambda p: Outcome(p["w"] * p["t"], limits(**p)),
        bounds,
        scatter=scatter,
        reliability=0.9973,
        max_evals=600,
        seed=1,
    )
    rng = np.random.default_rng(0)
    parts = found.x | {name: rng.normal(bounds[name], size, 10**6) for name, size in scatter.items()}
    broken = np.mean(np.max(list(limits(**parts).values()), axis=0) > 0)
    assert found.success
    assert found.fun < 9.562  # Dakota's, which gives each limit half of the chance
    assert broken < 0.003
    assert found.reliability == pytest.approx(1 - broken, abs=0.0005)


@pytest.mark.slow
def test_a_failure_counts_against_the_design_and_a_hopeless_demand_is_said():
    def crashing(p):
        if p["t"] < p["load"]:
            raise RuntimeError("it has buckled")
        return p["t"]

    found = islandopt.minimize(crashing, BOUNDS, **SURE | {"max_evals": 400}, on_error="skip")
    assert 0.985 < true_chance(found.fun) < 0.998
    assert found.reliability == pytest.approx(true_chance(found.fun), abs=0.004)
    hopeless = islandopt.minimize(plate, BOUNDS | {"t": (0, 5.5)}, **SURE)
    assert (hopeless.success, hopeless.fun) == (False, pytest.approx(5.5))
    assert hopeless.reliability == pytest.approx(0.8413, abs=0.02)
    assert "No design was found that reaches 99%" in hopeless.message


@pytest.mark.slow
def test_a_band_a_choice_and_a_limit_that_does_not_scatter():
    def tuned(p):
        return Outcome(p["a"] + p["b"], {"band": abs(p["a"] + p["shift"] - 5) - 1})

    bounds = {"a": (0, 10), "b": Choice([1, 2, 3, 4]), "shift": 0}
    found = islandopt.maximize(tuned, bounds, scatter={"shift": 0.3}, constraints="b <= 3.5", reliability=0.95, seed=1)
    assert found.success
    assert found.x == {"a": pytest.approx(6 - 1.645 * 0.3, abs=0.03), "b": 3, "shift": 0}
    linear = LinearConstraint([[1, 1]], 2, np.inf)
    found = islandopt.minimize(
        lambda x: x @ x, [(0, 4)] * 2, scatter=[0.3, 0.4], constraints=linear, reliability=0.9, seed=1
    )
    assert found.x == pytest.approx([1 + 1.2816 * 0.25] * 2, abs=0.04)


@pytest.mark.slow
def test_a_limit_that_gives_no_warning_still_counts():
    def clipped(p):
        return Outcome(p["t"], {"strength": p["load"] - p["t"], "gust": max(p["gust"] - 2.2, 0)})

    options = {"scatter": SCATTER | {"gust": 1}, "reliability": 0.999, "seed": 1}
    found = islandopt.minimize(clipped, BOUNDS | {"gust": 0}, **options)
    assert not found.success
    assert found.yields.chance["gust"] == pytest.approx(stats.norm.cdf(2.2), abs=0.008)
    found = islandopt.minimize(
        lambda p: Outcome(p["t"], {"fails": 1.0 * (p["t"] < p["load"])}), BOUNDS, **SURE | {"max_evals": 400}
    )
    assert 0.985 < true_chance(found.fun) < 0.998


def test_a_reliable_run_lends_only_its_answer(sure):
    assert islandopt.evaluate(plate, BOUNDS, sure).evaluations.t.tolist() == [sure.x["t"]]


@pytest.mark.slow
def test_threads_ray_and_an_optimizer_agree(sure, ray_up):
    for where in {"threads": 3}, {"workers": 2}:
        again = islandopt.minimize(lambda p: Outcome(p["t"], {"strength": p["load"] - p["t"]}), BOUNDS, **SURE, **where)
        assert without_clock(again).equals(without_clock(sure))
        assert again.reliability == sure.reliability
    search = islandopt.Optimizer(BOUNDS, **SURE)
    while trials := search.ask(1000):
        assert search.ask() == []
        for trial in reversed(trials):
            search.tell(trial, plate(trial.x))
    assert search.result.success
    assert search.result.fun == pytest.approx(sure.fun, abs=0.03)


KILLED = """
import os, sys, time, islandopt
def plate(p):
    with open("calls", "a") as file:
        file.write("x")
    time.sleep(0.025)
    if os.path.getsize("calls") == int(sys.argv[1]):
        os.kill(os.getpid(), 9)
    return islandopt.Outcome(p["t"], {{"strength": p["load"] - p["t"]}})
islandopt.minimize(plate, {bounds}, **{options}, checkpoint="run", recheck=False)
"""


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_answer_and_takes_a_larger_budget(sure, tmp_path):
    (tmp_path / "run.py").write_text(KILLED.format(bounds=BOUNDS, options=SURE))
    ends = [subprocess.run([sys.executable, "run.py", n], cwd=tmp_path, env=environment()) for n in ("70", "140", "0")]
    assert [end.returncode for end in ends] == [-signal.SIGKILL, -signal.SIGKILL, 0]
    assert (tmp_path / "calls").stat().st_size == 160 + 2
    found = islandopt.load(tmp_path / "run")
    assert without_clock(found).equals(without_clock(sure))
    assert (found.success, found.reliability, found.message) == (True, sure.reliability, sure.message)


@pytest.mark.slow
def test_a_claim_goes_with_a_forgotten_evaluation_and_returns_with_more_budget(tmp_path):
    assert not islandopt.minimize(plate, BOUNDS, **SURE | {"max_evals": 40}, checkpoint=tmp_path).success
    assert islandopt.minimize(plate, BOUNDS, **SURE | {"max_evals": 200}, checkpoint=tmp_path).success
    islandopt.forget(tmp_path, where="purpose == 'check'")
    assert (islandopt.load(tmp_path).success, islandopt.load(tmp_path).reliability) == (False, None)
    found = islandopt.minimize(plate, BOUNDS, **SURE | {"max_evals": 200}, checkpoint=tmp_path)
    assert (found.success, found.nfev) == (True, 200)
    with pytest.raises(islandopt.CheckpointError, match="in scatter, t was normal"):
        islandopt.minimize(plate, BOUNDS, **SURE | {"scatter": {"t": 0.1, "load": 0.4}}, checkpoint=tmp_path)


STUDY = """
command = ["awk", 'BEGIN {{ print "excess", {load} - {t} }}']
outputs = { excess = 'excess (\\S+)' }
objective = "t"
constraints = ["excess <= 0"]
variables = { t = [0, 10], load = 5 }
scatter = { t = 0.3, load = { normal = "8%" } }
seed = 1
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.slow
def test_a_study_gives_the_yield_of_a_runs_best_and_a_reliable_design(study, capsys):
    assert main(["run", "study.toml", "--max-evals", "15", "--out", "run"]) == 0
    assert "scatter counts with --reliability" in capsys.readouterr().err
    assert main(["evaluate", "study.toml", "--points", "run", "--sample", "64", "--out", "parts", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["reliability"] == pytest.approx(0.5, abs=0.08)
    assert main(["run", "study.toml", "--reliability", "0.99", "--max-evals", "160", "--out", "sure"]) == 0
    assert json.loads((study / "sure/kept/best" / POINT).read_text())["x"] == islandopt.load("sure").x
    for folder in "parts", "sure":
        assert main(["report", folder]) == 0
        assert "<h2>Yield</h2>" in (study / folder / "report.html").read_text()
        assert (study / folder / "yields.csv").exists()
    assert len(islandopt.load("sure").plot().axes) == 2


@pytest.mark.slow
def test_a_queue_hands_out_rounds(study, capsys):
    asked = ["study.toml", "--reliability", "0.99", "--max-evals", "160", "--out", "run"]
    work_off_queue(asked, capsys)
    found = islandopt.load("run")
    assert (found.success, found.nfev) == (True, 160)
    assert 0.99 <= true_chance(found.fun) < 0.995


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ({"reliability": None}, "scatter needs reliability"),
        ({"scatter": None}, "reliability needs scatter"),
        ({"reliability": 99}, "such as 0.99"),
        ({"scatter": {"laod": 1}}, "Did you mean 'load'"),
        ({"scatter": {"t": -1}}, "a standard deviation such as"),
        ({"scatter": {"t": 0}}, "all 0"),
        ({"scatter": {"t": {"gauss": 1}}}, "Choose from: normal"),
        ({"scatter": {"t": {"lognormal": 1}}}, "must be above 0"),
        ({"scatter": {"t": stats.norm(6, 0.1)}}, "that of the deviation"),
        ({"scatter": {"t": stats.poisson(2)}}, "continuous distribution"),
        ({"bounds": BOUNDS | {"t": Choice(["a", "b"])}}, "only numbers can scatter"),
        ({"bounds": BOUNDS | {"order": Permutation(4)}}, "for numbers and choices"),
        ({"constraints": "t == 3"}, "cannot meet an equality"),
        ({"noisy": True}, "cannot go with reliability"),
    ],
)
def test_bad_arguments_are_refused(options, mend):
    with pytest.raises(UsageError, match=mend):
        islandopt.minimize(plate, **{"bounds": BOUNDS, **SURE, **options})


def test_a_format_that_hides_the_scatter_is_refused():
    with pytest.raises(UsageError, match="too few digits for its scatter"):
        islandopt.evaluate(islandopt.Command("echo {t:.1f}"), {"t": (1, 9)}, {"t": 5}, scatter={"t": 0.02})
