"""What a paper needs of a comparison: running times, ranks, its table, its figures, and files for IOHanalyzer."""

import json
import math

import ioh
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import friedmanchisquare
from support import BOX, Recorder, bowl, rugged

import islandopt
from islandopt import Comparison, UsageError, cli
from islandopt.comparison.plots import alike
from islandopt.testing import assert_same

DE = {"algorithm": "de", "islands": 3, "population": 6}


def made(finals, curves=None, signs=None):
    """`finals` has the runs' values by problem and configuration, and `curves` some runs' values by evaluations."""
    rows = [(c, p, seed, f) for p, by in finals.items() for c, values in by.items() for seed, f in enumerate(values)]
    runs = pd.DataFrame(rows, columns=["config", "problem", "seed", "fun"]).assign(
        violation=0.0, success=True, nfev=100
    )
    steps = [(*key, *step) for *key, f in rows for step in (curves or {}).get(tuple(key), {100: f}).items()]
    curves = pd.DataFrame(steps, columns=["config", "problem", "seed", "nfev", "fun"])
    return Comparison(runs, curves, dict.fromkeys(finals, 1.0) | (signs or {}))


def test_running_times_and_shares_by_hand():
    curves = {("a", "p", 0): {10: 5.0, 30: 0.0}, ("a", "p", 1): {20: 0.5}, ("a", "p", 2): {40: np.nan, 60: 3.0}}
    found = made({"p": {"a": [0.0, 0.5, 3.0], "b": [20.0] * 3}}, curves)
    times = found.running_times([10, 1, 0.1])
    assert times.ert.tolist() == [(10 + 20 + 60) / 3, (30 + 20 + 100) / 2, 30 + 100 + 100, *[math.inf] * 3]
    assert times.reached.tolist() == [3, 2, 1, 0, 0, 0]
    shares = found.targets_reached([10, 1, 0.1]).query("config == 'a'")
    assert dict(zip(shares.nfev, 9 * shares.share, strict=True)) == {1: 0, 10: 1, 20: 3, 30: 5, 60: 6, 100: 6}
    with pytest.raises(UsageError, match="distances"):
        found.running_times([-1])


def test_ranks_agree_with_scipy_and_with_demsars_table():
    values = np.random.default_rng(0).integers(5, size=(14, 4)) + np.arange(4)  # with ties
    finals = {f"p{i}": {f"c{j}": [f * (-1 if i < 3 else 1)] for j, f in enumerate(row)} for i, row in enumerate(values)}
    ranks = made(finals, signs={f"p{i}": -1.0 for i in range(3)}).ranks()
    assert (ranks.attrs["statistic"], ranks.attrs["p"]) == pytest.approx(tuple(friedmanchisquare(*values.T)))
    assert ranks.attrs["critical_difference"] == pytest.approx(1.25, abs=0.005)  # of 4 classifiers on 14 data sets
    assert (
        ranks.set_index("config")["rank"].to_dict()
        == pd.DataFrame(values).add_prefix("c").rank(axis=1).mean().to_dict()
    )
    assert ranks["rank"].is_monotonic_increasing
    assert alike(np.array([1.0, 1.5, 2.2, 2.4, 4.0]), 1.0) == [(0, 1), (1, 3)]


def test_the_latex_table():
    finals = {
        "50% & more": {"a_1": np.arange(9) * 1e-7, r"\b": np.arange(9) + 20.0},
        "[q]": {"a_1": [2.0] * 9, r"\b": [2.0] * 9},
    }
    lines = made(finals).to_latex().splitlines()
    assert lines[lines.index(r"\toprule") + 1 : lines.index(r"\bottomrule")] == [
        r" & a\_1 & \textbackslash{}b \\",
        r"\midrule",
        r"50\% \& more & $\mathbf{4 \cdot 10^{-7}}$ & $24\,^\dagger$ \\",
        r"{}[q] & $\mathbf{2}$ & $\mathbf{2}$ \\",
        r"\midrule",
        r"Mean rank & 1.25 & 1.75 \\",
    ]


@pytest.mark.parametrize("config", [{"algorithm": "de", "islands": 1}, {}, {**DE, "concurrency": 6}], ids=str)
def test_improvements_are_at_the_calls_that_made_them(config):
    recorder = Recorder(rugged)
    found = islandopt.compare({"a": config}, {"p": (recorder, BOX)}, seeds=1, max_evals=700)
    best = np.minimum.accumulate(recorder.values)
    falls = np.flatnonzero(np.diff(best, prepend=np.inf))
    assert found.improvements[["nfev", "fun"]].to_numpy().tolist() == np.column_stack([falls + 1, best[falls]]).tolist()


def test_an_unrecorded_run_is_looked_at_often_early_on():
    exact, coarse = (
        islandopt.compare({"a": {**DE, "record": record}}, ["sphere"], seeds=3, max_evals=5000, dim=3)
        for record in (True, False)
    )
    assert exact.optima == {"sphere": 0}
    late = coarse.running_times([10, 1e-2, 1e-5]).ert / exact.running_times([10, 1e-2, 1e-5]).ert
    assert late.between(0.95, 1.3).all() and exact.runs.fun.equals(coarse.runs.fun)


def test_the_files_are_those_of_iohs_own_logger(tmp_path):
    theirs = ioh.get_problem(1, 1, 3)
    theirs.attach_logger(logger := ioh.logger.Analyzer(root=str(tmp_path), folder_name="theirs", algorithm_name="de"))
    problem = {"fun": lambda x: theirs(x), "bounds": BOX, "optimum": theirs.optimum.y}
    found = islandopt.compare({"de": {"algorithm": "de", "islands": 1}}, {"Sphere": problem}, seeds=1, max_evals=300)
    theirs.reset()
    logger.close()
    found.to_ioh(tmp_path / "ours")
    folders = tmp_path / "theirs", tmp_path / "ours" / "de"
    names = [{path.relative_to(folder) for path in folder.rglob("*")} for folder in folders]
    assert names[0] == names[1]
    expected, written = (json.loads((folder / "IOHprofiler_f1_Sphere.json").read_text()) for folder in folders)
    assert list(written) == list(expected)
    for about in expected, written:
        del about["version"], about["algorithm"]["info"]
    best = written["scenarios"][0]["runs"][0]["best"]
    best["y"] = pytest.approx(best["y"], abs=1e-10)
    assert written == expected
    expected, written = (pd.read_csv(folder / written["scenarios"][0]["path"], sep=" ") for folder in folders)
    assert list(written) == list(expected) and written.evaluations.tolist() == expected.evaluations.tolist()
    np.testing.assert_allclose(written.raw_y, expected.raw_y.cummin(), atol=1e-9)


def test_names_stay_inside_the_folder_and_apart(tmp_path):
    never = {"fun": bowl, "bounds": BOX, "constraints": lambda x: 1.0 + x[0] ** 2, "maximize": True}
    found = islandopt.compare({"../a": DE, "A": DE}, {"p/q": never}, seeds=2, max_evals=60)
    found.to_ioh(tmp_path / "out")
    listed = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("out/*/*.json"))]
    assert sorted((about["algorithm"]["name"], about["maximization"]) for about in listed) == [
        ("../a", True),
        ("A", True),
    ]
    assert found.to_latex().count("infeasible") == 2 and np.isinf(found.running_times().ert).all()
    assert found.ranks()["rank"].tolist() == [1.5, 1.5]


def test_each_run_keeps_its_tables_and_load_opens_it(tmp_path):
    for _ in range(2):
        found = islandopt.compare(
            {"ring": DE, "none": {**DE, "migration": []}},
            {"p": (bowl, BOX)},
            seeds=2,
            max_evals=900,
            checkpoint=tmp_path,
        )
    alone, loaded = (
        islandopt.minimize(bowl, BOX, max_evals=900, seed=1, **DE),
        islandopt.load(found.files["ring", "p", 1]),
    )
    assert_same(alone, loaded)
    assert_same(alone, found.result("ring", "p", 1))
    assert found.history.query("config == 'ring' and seed == 1").spread.tolist() == alone.history.spread.tolist()
    assert found.flow.groupby("config").sent.sum().to_dict() == {"ring": 2 * len(alone.migrations)}
    assert "fun" in repr(loaded)


def test_twelve_configurations_can_be_told_apart():
    found = made({p: {f"configuration {i}": [i + 1.0, i + 2.0] for i in range(12)} for p in "pq"})
    for figure in found.plot(), found.plot_targets():
        figure.canvas.draw()
        assert len({line.get_color() for line in figure.axes[0].lines}) == 12
        (legend,) = figure.legends
        assert len(legend.texts) == 12
        assert not any(legend.get_window_extent().overlaps(axes.get_window_extent()) for axes in figure.axes)
    (figure := found.plot_ranks()).canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 12 and not any(a.overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])
    plt.close("all")


def test_the_command_writes_all_of_it(tmp_path):
    configs = ["-c", "de", "-c", "alone: --algorithm pso --islands 1"]
    assert (
        cli.main(
            ["compare", "sphere", "ackley", "--max-evals", "3000", "--seeds", "2", *configs, "--out", str(tmp_path)]
        )
        == 0
    )
    runs, curves = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("runs", "curves"))
    assert [islandopt.load(tmp_path / file).fun for file in runs.file] == pytest.approx(runs.fun.tolist())
    assert curves.query("nfev == 3000").fun.tolist() == runs.fun.tolist()
    assert pd.read_csv(tmp_path / "running_times.csv").query("error == 100").reached.tolist()[-1] == 2
    written = {"ranks.csv", "flow.csv", "history.csv", "table.tex", "ioh", "ranks.png", "targets.png", "islands.png"}
    assert written <= {path.name for path in tmp_path.iterdir()}
    plt.close("all")


def test_an_optimum_that_is_beaten_is_named(caplog):
    islandopt.compare({"a": DE}, {"p": {"fun": bowl, "bounds": BOX, "optimum": 20}}, seeds=1, max_evals=99)
    assert "better than its optimum of 20" in caplog.text
