"""Values from elsewhere: they are checked, passed on, and read back as they were written."""

import numpy as np
import pandas as pd
import pytest
from support import BOX, Recorder, bowl, quick

import islandopt
from islandopt import Choice, Command, Integer, Outcome, Real
from islandopt.api.result_files import write_csv
from islandopt.testing import assert_same


def beam(load):
    """The lightest that holds has a width of load / 250."""
    return Recorder(lambda x: Outcome(2 * x[0] + (x[1] - 1) ** 2, {"stress": load / x[0] - 250}))


BEAM = [(1, 9), (0, 2)]


def test_the_known_best_is_checked_once_unless_told_not_to():
    first = quick(beam(1000), BEAM, max_evals=60)
    for recheck in True, False:
        result = quick(f := beam(1000), BEAM, known=first, max_evals=10, recheck=recheck)
        assert (result.nfev, result.redone, len(f.points)) == (10, recheck, 10 + recheck) and result.fun <= first.fun
        assert (f.points[0] == first.x).all() == recheck


@pytest.mark.parametrize("load", [1300, 700])
def test_another_models_points_are_only_places_to_start(caplog, load):
    result = quick(beam(load), BEAM, known=quick(beam(1000), BEAM, max_evals=60), max_evals=60)
    assert result.success and load / 250 <= result.x[0] < load / 250 + 0.01 and len(result.known) == 1
    assert "only places to start" in result.message and "stress is now" in caplog.text


def test_each_table_is_judged_by_itself():
    true, stale = quick(max_evals=30), quick(lambda x: bowl(x - 2) - 50, max_evals=30)
    result = quick(known=[stale, true], max_evals=1)
    assert result.fun == bowl(result.x) <= true.fun and result.redone == 2


def test_a_changed_template_is_noticed_without_recheck(tmp_path):
    def run(load, **options):
        (tmp_path / "deck").write_text(f"@w@ {load}\n")
        outputs = {"objective": "w", "constraints": "stress <= 250", "outputs": {"stress": r"(\S+)"}}
        command = Command(["awk", "{{ print $2 / $1 }}", "deck"], directory=tmp_path, templates="deck", **outputs)
        return quick(command, {"w": (1, 9)}, max_evals=25, **options)

    run(1000, checkpoint=tmp_path / "run")
    result = run(1300, known=tmp_path / "run", recheck=False)
    assert result.x["w"] == pytest.approx(5.2, abs=0.02) and "the file deck" in result.message


def test_a_programs_fit(tmp_path):
    """a - 1, a - 2 and a - 6 have their least squares, 14, at a = 3."""
    outputs = {"outputs": {"y": r"(\S+)"}, "objective": ["y - 1", "y - 2", "y - 6"]}
    options = {"fun": Command("echo {a}", **outputs), "bounds": {"a": (0, 9)}, "seed": 1}
    islandopt.least_squares(max_evals=60, checkpoint=tmp_path, **options)
    again = islandopt.least_squares(max_evals=2, known=tmp_path, **options)
    assert (again.fun, *again.residuals) == pytest.approx((14, 2, 1, -3), abs=1e-4)


def test_inherited_points_are_passed_on(tmp_path):
    first = quick(max_evals=60)
    quick(known=first, max_evals=3, seed=2, checkpoint=tmp_path)
    third = quick(known=tmp_path, max_evals=3, seed=3)
    assert third.fun <= first.fun and len(third.known) == 63


def test_an_optimizer_has_the_known_best_before_any_ask():
    first = quick(max_evals=30)
    result = islandopt.Optimizer(BOX, known=first).result
    assert (result.fun, *result.x, result.nfev) == (first.fun, *first.x, 0)


def test_replicates_all_count_under_noise():
    """The first value of `lucky` is the lowest, and its mean is the highest."""
    known = pd.DataFrame({"kind": ["lucky"] * 9 + ["steady"] * 9, "fun": [-5.0] + [3.0] * 8 + [1.0, 1.1, 0.9] * 3})
    result = islandopt.Optimizer({"kind": Choice(["lucky", "steady"])}, known=known, noisy=True).result
    assert result.x == {"kind": "steady"} and result.fun == pytest.approx(1) and len(result.known) == 18


SPACE = {
    "depth": Choice([None, 5, 10]),
    "word": Choice(["1", "NA", "", "=A1", "a,b", "None"]),
    "flag": Choice([True, False]),
    "shape": Choice([(1, 2), (3, 4)]),
    "rate": Real(1e-9, 1, log=True),
    "fun": Integer(-5, 10**9),
}


def mixed(p):
    return p["rate"] + p["fun"] / 7 + len(p["word"]) + (p["depth"] or 0) + p["flag"] + p["shape"][0]


@pytest.mark.parametrize(
    ("optimise", "model", "options"),
    [
        (
            islandopt.minimize,
            lambda p: Outcome(mixed(p), {"g": p["flag"] - 0.5}, equalities={"h": p["shape"][0] - 1}),
            {},
        ),
        (islandopt.maximize, lambda p: mixed(p) if p["depth"] != 5 else np.nan, {}),
        (islandopt.least_squares, lambda p: [mixed(p), p["rate"]], {}),
        (islandopt.pareto, lambda p: (mixed(p), -p["rate"]), {"n_objectives": 2}),
    ],
)
def test_a_table_reads_back_to_the_same_points(tmp_path, optimise, model, options):
    first = optimise(model, SPACE, max_evals=40, seed=1, checkpoint=tmp_path / "run", **options)
    write_csv(tmp_path / "e.csv", first.tables["evaluations"])
    columns = [name for name in first.evaluations if name not in ("island", "seconds", "error", "violation", "g", "h")]
    for known in first, tmp_path / "run", first.evaluations, tmp_path / "e.csv":
        result = optimise(model, SPACE, known=known, max_evals=1, seed=2, **options)
        read, written = (
            {str(row) for row in t[columns].to_numpy().tolist()} for t in (result.known, first.evaluations)
        )
        assert read == written and "places to start" not in result.message


def test_capital_headers_give_the_same_result():
    table = quick(beam(1000), BEAM, max_evals=30).evaluations
    assert_same(*(quick(beam(1000), BEAM, known=t, max_evals=10) for t in (table, table.rename(columns=str.upper))))


def test_known_points_that_fill_the_whole_space():
    options = {"fun": lambda p: -p["n"], "bounds": {"n": Integer(1, 4)}}
    result = quick(known=quick(**options), **options)
    assert (result.x, result.nfev, result.stop, result.success) == ({"n": 4}, 0, "exhausted", True)


def test_a_front_is_checked_where_the_change_matters(tmp_path):
    def run(load, **options):
        (tmp_path / "deck").write_text(f"@x@ {load}\n")
        command = Command(["awk", "{{ print $1, 4 - $1 * $2 }}", "deck"], directory=tmp_path, templates="deck")
        return islandopt.pareto(command, {"x": (0, 2)}, n_objectives=2, max_evals=20, seed=1, **options)

    front = run(2, known=run(1, x0={"x": 0}))
    np.testing.assert_allclose(front.fun[:, 1], 4 - 2 * front.x["x"], atol=1e-4)


def test_a_mended_program_is_tried_again_where_it_failed(tmp_path):
    def run(script, **options):
        (tmp_path / "m.sh").write_text(script)
        return quick(Command("sh m.sh {n}", directory=tmp_path), {"n": Integer(1, 9)}, on_error="skip", **options)

    result = run("echo -$1", known=run("[ $1 -le 5 ] && echo -$1"))
    assert (result.fun, result.nfev) == (-9, 4) and "were used although" in result.message


def test_an_empty_value_is_a_failure_though_the_outputs_are_there(tmp_path):
    (tmp_path / "known.csv").write_text("a,mass,fun\n1,0,\n2,7,7\n")
    command = Command("echo mass 9", outputs={"mass": r"mass (\S+)"})
    result = quick(command, {"a": (0, 3)}, known=tmp_path / "known.csv", recheck=False, max_evals=1)
    assert (result.x, result.fun) == ({"a": 2}, 7)
