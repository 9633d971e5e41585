"""Vectors from a program's tables, expressions of them, and fits to measured data."""

import math
import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import ROOT, quick

import islandopt
from islandopt import Command, CommandError, UsageError
from islandopt.cli import main
from islandopt.evaluation.programs import tables
from islandopt.evaluation.programs.outputs import Output

TWO_STEPS = """ stresses for time 1

 1 1.0E+00 -2.0
 2 3.0E+00 -4.0

 stresses for time 2

 1 5.0D+00-6.0
 2 7.0E+00 -8.0
 -------------
 9 9 9
"""


PAGES = "page 1\nn a\n1 2\n2 4\n\npage 2\nn a\n3 20\n4 40\nend\n"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PAGES.replace("3 20\n4 40", "1 20\n2 40"), "comes more than once"),
        ("load step a b\n1 2 3\n", "does not have one name for each of the 3 cells"),
        ("n   a   b\n1   2   3\n2       5\n", "lacks a cell"),
    ],
)
def test_a_table_that_could_be_read_in_two_ways_is_refused(tmp_path, text, said):
    (tmp_path / "out").write_text(text)
    with pytest.raises(tables.Unreadable, match=said):
        Output.of("v", {"column": "a"}).read(tmp_path / "out")


@pytest.fixture
def model(tmp_path):
    """A program that prints this text."""

    def command(text, **options):
        (tmp_path / "printed").write_text(text)
        return Command("cat printed", None, tmp_path, **options)

    return command


@pytest.mark.parametrize(
    ("text", "given", "expected"),
    [
        (TWO_STEPS, {"after": "stresses", "column": 3}, [-6, -8]),
        (TWO_STEPS, {"after": "stresses", "column": 2, "match": "first"}, [1, 3]),
        (TWO_STEPS, {"after": "stresses", "column": -1, "match": "all"}, [-2, -4, -6, -8]),
        (TWO_STEPS, {"pattern": r"time (\d)", "match": "all"}, [1, 2]),
        ('t,"flow, in",note\n0,1.5,a b\n1,,c\n2,3,"d,e"\n', {"column": "flow, in"}, [1.5, math.nan, 3]),
        ("Title\n# alpha CL\n ----- --\n 0 0.2\n 1 0.3\n", {"column": "cl"}, [0.2, 0.3]),
        ("t;y\ns;m\n0;1,5\n1;2,5\n", {"column": "y"}, [1.5, 2.5]),
        ("0,5 1,5\n1,5 2,5\n", {"column": 2}, [1.5, 2.5]),
        ("| n | y |\n|---|---|\n| 1 | 4 |\n| 2 | 5 |\n", {"column": "y"}, [4, 5]),
        ("Time (s)  Stress (MPa)  Disp (mm)\n1 100 0.1\n2 200 0.2\n", {"column": "Stress"}, [100, 200]),
        ("Load step  Stress  Disp\n1 100 0.1\n2 200 0.2\nTotal 300 0.3\n", {"column": "Stress"}, [100, 200]),
        (PAGES, {"column": "a"}, [2, 4, 20, 40]),
        (PAGES, {"column": "a", "match": "all"}, [2, 4, 20, 40]),
        (PAGES, {"column": "a", "match": "last"}, [20, 40]),
        (PAGES, {"column": "a", "match": "all", "after": "^n"}, [2, 4, 20, 40]),
        ("1 2\nWARNING: slow\n2 4\n", {"column": 2, "match": "all"}, [2, 4]),
        ("n a\n1 *****\n2 3.0\n", {"column": "a"}, [math.nan, 3]),
        ("1 2.5\n2 ******\n3 1.5\n", {"column": 2}, [2.5, math.nan, 1.5]),
    ],
)
def test_a_vector(tmp_path, text, given, expected):
    (tmp_path / "out").write_text(text)
    np.testing.assert_array_equal(Output.of("v", given).read(tmp_path / "out").values, expected)


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("max(abs(a + b))", 1),
        ("min(a) + sum(b) + mean(a) + last(b) + first(b)", 5 - 14 + 6 - 8 - 6),
        ("rms(a * k)", 2 * math.sqrt(37)),
        ("sum(max(a, 6) - mean(a))", 1),
        ("max(sqrt(b))", math.nan),
    ],
)
def test_expressions_of_vectors(model, objective, expected):
    outputs = {name: {"after": "stresses", "column": column} for name, column in (("a", 2), ("b", 3))}
    found = model(TWO_STEPS, outputs=outputs, objective=objective, constraints="a <= 4 - k")({"k": 2})
    assert found.value == pytest.approx(expected, nan_ok=True) and found.constraints == {"a <= 4 - k": 5}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"objective": "a"}, r"gave 2 values for the objective; make one number of them, as in max\(a\)"),
        ({"objective": "max(a + b)"}, r"vectors of 2 and 4 entries.*a 2, b 4"),
        ({"outputs": {"a": {"column": "flow"}}}, "no line has a header with 'flow'"),
        ({"outputs": {"a": {"column": 7, "after": "stresses"}}}, "no line after `stresses` has a number in column 7"),
    ],
)
def test_what_cannot_be_read_is_named(model, options, said):
    outputs = {"a": {"after": "stresses", "column": 2}, "b": {"after": "stresses", "column": 2, "match": "all"}}
    with pytest.raises(CommandError, match=said):
        model(TWO_STEPS, **{"outputs": outputs, **options})([0.0])


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_million_rows_take_little_more_memory_than_their_numbers(tmp_path):
    (tmp_path / "out").write_text("".join(f"{i} {i / 7:.6e} some more words\n" for i in range(10**6)))
    tracemalloc.start()
    try:
        assert Output.of("v", {"column": 1}).read(tmp_path / "out").values.sum() == 499_999_500_000
        assert tracemalloc.get_traced_memory()[1] < 25e6
    finally:
        tracemalloc.stop()


def test_too_large_a_table_is_refused(tmp_path, model, monkeypatch):
    with open(tmp_path / "sparse", "wb") as file:
        file.truncate(tables.LARGEST + 1)
    with pytest.raises(tables.Unreadable, match="more than 1,000 MB"):
        Output.of("v", {"column": 1}).read(tmp_path / "sparse")
    monkeypatch.setattr(tables, "MOST_ROWS", 2)
    with pytest.raises(CommandError, match="more than 2 rows"):
        model("1\n2\n3\n", outputs={"v": {"column": 1}}, objective="max(v)")([0.0])


@pytest.fixture
def residuals(tmp_path, model):
    def of(printed, saved, output=None, **data):
        (tmp_path / "data.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        outputs = {"y": {"column": "y", "x": "t", **(output or {})}}
        entry = {name: value for name, value in {"file": "data.csv", "x": "t", **data}.items() if value}
        return model(printed, outputs=outputs, data={"y": entry})([0.0]).value

    return of


RAMP = "t y\n0 0\n2 20\n4 60\n"


@pytest.mark.parametrize(
    "saved",
    [
        "t,y\n0.5,4.5\n3,41\n",
        "Logger 7, März\r\n\r\nt;Y;note\r\ns;l/s;\r\n0,5;4,5;\r\n1;;gap\r\n2\r\n3;41;x\r\n".encode("cp1252"),
        "t\ty\n0.5\t4.5\n1\t#N/A\n3\t41\n".encode("utf-16"),
        '\ufeff"t","y"\n"0,5","4,5"\n"3","41"\n,\n',
        "t [s];y [mm]\n0,5;4,5\n3;41\n",
        "t   y\n0.5   4.5\n3     41\n",
    ],
)
def test_a_data_file_as_people_save_it(residuals, saved):
    assert residuals(RAMP, saved) == [0.5, -1]


def test_weights_columns_by_number_an_expression_and_row_by_row(residuals):
    assert residuals(RAMP, "t,y,s,w\n1,8,4,3\n2,0,1,0\n3,41,0.5,1\n", sigma="s", weight="w") == [1.5, -2]
    assert residuals(RAMP, "Rate;100\nt [s];y\n1;8,0\n3;41\n", column=2, x=1, sigma=2) == [1, -0.5]
    assert residuals(RAMP, "n,y\n1,1\n2,\n3,58\n", x=None) == [-1, 2]
    assert residuals("t y\n4 60\n2 20\n0 0\n", "t,y\n1,8\n3,41\n") == [2, -1]


DATED = "date time y\n01/31/2024 23:00:00 0\n02/01/2024 01:00:00 20\n02/01/2024 03:00:00 60\n"


@pytest.mark.parametrize(
    ("printed", "saved", "data"),
    [
        (DATED, "t,y\n2024-02-01,8\n2024-02-01T02:00,41\n", {}),
        (DATED, "t;y\n31.01.2024 24:00;8\n01.02.2024 2:00 AM;41\n", {}),
        (DATED, "t,y\n1/2/2024 0:00,8\n1/2/2024 2:00,41\n", {"date_format": "%d/%m/%Y"}),
        (DATED, "t,y\n23:00,\n00:00,8\n02:00,41\n", {}),
        (DATED, "t,y\n60,8\n180,41\n", {"start": "2024-01-31 23:00", "unit": "min"}),
        (RAMP, "t,y\n1:00,8\n3:00,41\n", {"start": "0:00", "unit": "min", "date_format": "%M:%S"}),
        (RAMP, "t,y\n23:30,8\n01:30,41\n", {"start": "22:30", "unit": "h"}),
    ],
)
def test_dates_and_clock_times(residuals, printed, saved, data):
    output = {"x": ["date", "time"]} if printed is DATED else {}
    assert residuals(printed, saved, output, **data) == pytest.approx([2, -1])


@pytest.mark.parametrize(
    ("saved", "data", "said"),
    [
        ("t,y\n1/2/2024,8\n", {}, "could have the day or the month first"),
        ("t,flow\n1,8\n", {}, "has no column 'y'"),
        ("t,y\n1,8\n2,<0.1\n", {}, "line 3: y is '<0.1', which is no number"),
        ("t,y\n1,8\n,9\n", {}, "line 3: x must be a number"),
        ("t,y,s\n1,8,1\n2,9,0\n", {"sigma": "s"}, "line 3: sigma must be a number above 0"),
        ("t,y\n10:00,8\n", {}, "its x has numbers, and the data's has clock times"),
    ],
)
def test_data_that_cannot_be_used(residuals, saved, data, said):
    with pytest.raises((UsageError, CommandError), match=said):
        residuals(RAMP, saved, **data)


def test_a_model_that_stops_short_is_a_failed_point_and_series_are_joined(tmp_path):
    (tmp_path / "data.csv").write_text("t,up,down\n0.5,1,\n2.5,5,-7.5\n")
    script = "BEGIN {{ for (t = 0; t <= ({a} > 3 ? 2 : 3); t++) print t, {a} * t, -{b} * t }}"
    outputs = {"up": {"column": 2, "x": 1}, "down": {"column": 3, "x": 1}}
    data = {name: {"file": "data.csv", "x": "t"} for name in outputs}
    command, bounds = Command(["awk", script], None, tmp_path, outputs=outputs, data=data), {"a": (0, 4), "b": (1, 5)}
    fit = islandopt.least_squares(command, bounds, x0={"a": 3.5, "b": 2}, max_evals=40, seed=1)
    assert fit.x == pytest.approx({"a": 2, "b": 3}, abs=1e-4) and len(fit.residuals) == 3
    assert fit.evaluations.error[0].endswith("does not cover the data up: its x does not reach the data's 2.5")
    with pytest.raises(UsageError, match="is for least_squares"):
        quick(command, bounds)


@pytest.mark.slow
def test_ngspice_is_fitted_to_samples_at_other_times(tmp_path, program):
    program("ngspice")
    shutil.copytree(ROOT / "examples/ringing", here := tmp_path / "ringing")
    assert main(["run", str(here / "study.toml"), "--out", str(here / "run")]) == 0
    fit, table = islandopt.load(here / "run"), pd.read_csv(here / "run/residuals.csv")
    assert fit.x == pytest.approx({"R": 22, "L": 0.012}, rel=0.02) and len(table) == 38
    damping = fit.x["R"] / 2 / fit.x["L"]
    phase = np.sqrt(1e6 / fit.x["L"] - damping**2) * table.x
    exact = 1 - np.exp(-damping * table.x) * (np.cos(phase) + damping * table.x / phase * np.sin(phase))
    np.testing.assert_allclose(table.model, exact, atol=2e-3)
    assert np.square(table.weighted).sum() == pytest.approx(fit.fun)
