"""What a program read is what is recorded, and what is read is what this evaluation wrote."""

import errno
import shutil
import tarfile

import numpy as np
import pytest
from support import exhaustive, quick

import islandopt
from islandopt import Choice, Command, CommandError, Integer, Real, UsageError
from islandopt.cli import main

BAR = """*NODE, NSET=ALL
1, 0, 0, 0
2, 2, 0, 0
*ELEMENT, TYPE=T3D2, ELSET=BAR
1, 1, 2
*MATERIAL, NAME=STEEL
*ELASTIC
2e11, 0
*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL
@area@
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, 1000
*NODE PRINT, NSET=ALL
U
*END STEP
"""


@pytest.fixture
def script(tmp_path):
    """A shell script as the program, with a template named deck."""

    def command(text, deck="@a@\n", **options):
        (tmp_path / "solve.sh").write_text(text)
        (tmp_path / "deck").write_text(deck)
        return Command("sh solve.sh", directory=tmp_path, **{"templates": "deck", **options})

    return command


def test_calculix_reads_what_is_recorded(tmp_path, program):
    """It reads 20 characters of a number. A bar stretches by F L / (E A)."""
    (tmp_path / "bar.inp").write_text(BAR)
    outputs = {"u": {"file": "bar.dat", "pattern": r"^\s+2\s+(\S+)"}}
    command = Command([program("ccx"), "bar"], directory=tmp_path, templates="bar.inp", outputs=outputs)
    table = quick(command, {"area": (1e-5, 9e-5)}, x0={"area": 7.123456789012345e-05}, max_evals=6).evaluations
    assert table.area[0] == 7.12345678901e-05
    np.testing.assert_allclose(table.fun, 1000 * 2 / (2e11 * table.area), rtol=1e-5)


@pytest.mark.parametrize(("spec", "width"), [("", 19), (":10.3e", 10), (":8", 8), (":.2f", 5)])
@pytest.mark.parametrize("algorithm", [None, "de"])
def test_the_point_recorded_is_the_point_as_written(script, tmp_path, spec, width, algorithm):
    command = script(f"cat deck >> {tmp_path}/read; cat deck", f"@a{spec}@\n")
    result = quick(command, {"a": Real(-1 / 3, 2 / 3)}, algorithm=algorithm, max_evals=25)
    lines = (tmp_path / "read").read_text().splitlines()
    assert sorted(map(float, lines)) == sorted(result.evaluations.a) and max(map(len, lines)) <= width
    assert result.fun == result.x["a"] >= -1 / 3 and len(set(lines)) == 25


@pytest.mark.parametrize(
    ("deck", "variable", "words"),
    [
        ("@a:3d@", Integer(1, 5000), "does not fit"),
        ("@a:.1f@", Real(0.01, 0.02), "too few digits"),
        ("@a:4@", Choice(["iron", "copper"]), "does not fit"),
        ("@a:d@", Real(0, 1), "no format for a real number"),
    ],
)
def test_a_format_that_cannot_hold_the_values_is_refused(script, deck, variable, words):
    with pytest.raises(UsageError, match=words):
        quick(script("echo 1", deck), {"a": variable})


@pytest.mark.parametrize(
    ("text", "value"),
    [("true", None), ("touch case/out", None), ("echo step >> case/out", None), ("echo 'm = 5' > case/out", 5)],
)
def test_an_output_that_was_copied_in_is_not_read(script, tmp_path, text, value):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "out").write_text("m = 5\n")
    command = script(text, files="case", outputs={"m": {"file": "case/out", "pattern": r"m = (\S+)"}})
    result = quick(command, {"a": (0, 1)}, on_error="skip", max_evals=2)
    assert (result.nfail, result.fun) == ((0, value) if value else (2, np.inf))


def test_folders_are_copied_whole(script, tmp_path):
    for folder in "case/results", "library":
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "library" / "steel").write_text("7\n")
    (tmp_path / "case" / "materials").symlink_to(tmp_path / "library")
    (tmp_path / "case" / "in").write_text("@a@\n")
    text = "set -e; cat case/materials/steel case/in > case/results/r; rm case/materials/steel; xargs < case/results/r"
    assert script(text, files="case", templates="case/in")({"a": 0.5}) == [7, 0.5]
    assert (tmp_path / "library" / "steel").exists()


@pytest.mark.parametrize(
    "command",
    ["ccx truss && awk 1", "xfoil < in", "solve >log", "a | b", "a; b", ["ccx", "truss", "&&", "awk"]],
    ids=str,
)
def test_a_shells_operator_is_refused_with_the_mend(command):
    with pytest.raises(UsageError, match=r"no shell reads it.*'sh', '-c'"):
        Command(command)


def test_a_quoted_operator_is_an_argument():
    assert Command("sh -c 'echo 1 && echo 2'")(np.zeros(1)) == Command(["expr", "1", "<", "2"])(np.zeros(1)) + 1 == 2


@pytest.mark.parametrize("objective", ["", " ", []])
def test_an_empty_objective_is_refused(objective):
    with pytest.raises(UsageError, match="objective is empty"):
        Command("solve", outputs={"a": "(.)", "b": "(.)"}, objective=objective)


LINE = 'awk \'{ n = %s; print "residuals"; for (i = 1; i <= n; i++) printf "%%.15g%s", $1 - i / 10 }\' deck'


def test_residuals_may_come_one_a_line(script, tmp_path, capfd):
    """The mean of 0.1 to 5 is 2.55, and the squares around it sum to 50 (50^2 - 1) / 1200."""
    fit = islandopt.least_squares(script(LINE % (50, r"\n")), {"a": (0, 9)}, max_evals=60, seed=1)
    assert len(fit.residuals) == 50 and (fit.x["a"], fit.fun) == pytest.approx((2.55, 104.125))
    study = 'command = "sh solve.sh"\ntemplates = ["deck"]\nleast_squares = true\n[variables]\na = [0, 9]\n'
    (tmp_path / "study.toml").write_text(study)
    assert main(["run", str(tmp_path / "study.toml"), "--try"]) == 0 and "50 of them" in capfd.readouterr().out
    with pytest.raises(Exception, match="unclear which are the residuals"):
        islandopt.least_squares(script("echo 1 2; echo 3 4"), {"a": (0, 9)})


@pytest.mark.parametrize("first", [1.0, 8.0], ids=["whole first", "short first"])
@pytest.mark.parametrize("place", [{}, {"concurrency": 3, "threads": 2}, exhaustive({"workers": 2})], ids=str)
@pytest.mark.slow
def test_a_solver_that_stops_early_is_a_failed_point(script, tmp_path, request, first, place):
    if "workers" in place:
        request.getfixturevalue("ray_up")
    options = {"bounds": {"a": (0, 9)}, "x0": [{"a": first}, {"a": 7}], "max_evals": 120, "seed": 1, **place}
    command = script(LINE % ("$1 > 5 ? 20 : 50", " "))
    islandopt.least_squares(command, checkpoint=tmp_path / "run", callback=lambda state: True, **options)
    fit = islandopt.least_squares(command, checkpoint=tmp_path / "run", **options)
    table = fit.evaluations
    assert fit.nfev == 120 and (fit.x["a"], fit.fun) == pytest.approx((2.55, 104.125))
    assert table.error.notna().equals(table.a > 5) and table.error.str.contains("20 of the 50").sum() == fit.nfail


FAILING = """read a < deck
case $a in 1*) echo "*ERROR in e_c3d: nonpositive jacobian"; echo "Job finished"; exit 201;; 2*) kill -SEGV $$;; esac
echo $a"""


def test_the_reason_is_the_telling_line_and_the_first_directory_of_each_is_kept(script, tmp_path, monkeypatch):
    monkeypatch.delattr(tarfile.TarFile, "extractall")  # in Python 3.11.2 it has no filter, so it is of no use
    x0 = [{"a": a} for a in (1.5, 2.5, 1.6, 2.6, 3.5)]
    result = quick(script(FAILING), {"a": (1, 4)}, x0=x0, on_error="skip", max_evals=20, checkpoint=tmp_path / "run")
    reasons = dict(zip(result.evaluations.a, result.evaluations.error, strict=True))
    assert "nonpositive jacobian" in reasons[1.6] and "SIGSEGV" in reasons[2.6]
    assert sorted(path.read_text() for path in tmp_path.glob("run/kept/failed-*/deck")) == ["1.5\n", "2.5\n"]
    with pytest.raises(CommandError, match="nonpositive jacobian") as caught:
        quick(script(FAILING), {"a": (1, 4)}, x0=x0)
    assert (caught.value.directory / "deck").read_text() == "1.5\n"
    shutil.rmtree(caught.value.directory.parent)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), shutil.Error([("a", "b", "No space left")])])
def test_a_directory_that_cannot_be_kept_is_a_warning(script, tmp_path, monkeypatch, caplog, error):
    def move(*paths):
        raise error

    monkeypatch.setattr(shutil, "move", move)
    assert quick(script("cat deck", keep="all"), {"a": (0, 1)}, max_evals=5, checkpoint=tmp_path / "run").nfev == 5
    assert caplog.text.count("could not be kept") == 1 and "No space left" in caplog.text


def test_a_coarse_format_makes_a_space_that_can_be_exhausted(script):
    result = quick(script("cat deck", "@a:.1f@\n"), {"a": (1, 2)}, max_evals=40)
    assert sorted(result.evaluations.a) == [k / 10 for k in range(10, 21)] and result.stop == "exhausted"


def test_a_solver_that_stops_early_does_not_reach_the_target(script):
    command, options = script(LINE % ("$1 < 0.2 ? 1 : 50", " ")), {"target": 1, "max_evals": 30, "seed": 1}
    fit = islandopt.least_squares(command, {"a": (0, 9)}, x0={"a": 0.1}, **options)
    assert (fit.stop, fit.nfev, len(fit.residuals)) == ("max_evals", 30, 50)


@pytest.mark.parametrize(
    ("spec", "value", "written"),
    [
        ("", 1e-5, "1.0e-05"),
        ("", -2e22, "-2.0e+22"),
        ("", 2.5e-7, "2.5e-07"),
        (":.6g", 1e-5, "1.0e-05"),
        (":8.2g", 1e-5, " 1.0e-05"),
        (":<8.2g", 1e-5, "1.0e-05 "),
        (":5.0e", 1e-5, "1e-05"),
        ("", "1e-05", "1e-05"),
        ("", 10, "10"),
    ],
)
def test_a_real_with_an_exponent_has_a_decimal_point_where_there_is_room(script, tmp_path, spec, value, written):
    script(f"cp deck {tmp_path}/read; echo 0", f"@a{spec}@")({"a": value})
    assert (tmp_path / "read").read_text() == written
