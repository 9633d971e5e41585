"""Programs with input templates and named outputs, up to the real ngspice."""

import json
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import psutil
import pytest
from support import ROOT, environment, exhaustive, quick, wait_for

import islandopt
from islandopt import CheckpointError, Command, CommandError, UsageError
from islandopt.cli import main

SOLVER = r"""
read name width < beam.inp
echo launched >> "$1"
cat steel.lib > /dev/null || exit 4
case $width in 9*) echo "mesh is tangled" >&2; exit 3;; esac
awk -v w="$width" 'BEGIN { print "mass = 0"; print "mass =", 2 * w; print "max stress", 1000 / w > "beam.out" }'
"""
OUTPUTS = {"mass": r"mass = (\S+)", "stress": {"file": "beam.out", "pattern": r"max stress\s+(\S+)"}}
WIDTH = {"width": (1, 9.9)}


@pytest.fixture
def beam(tmp_path):
    for name, text in ("solver.sh", SOLVER), ("beam.inp", "width @width@\n* save @m1[id] a@b.c\n"), ("steel.lib", ""):
        (tmp_path / name).write_text(text)

    def command(**changes):
        options = {"templates": ["beam.inp"], "files": ["steel.lib", "solver.sh"], "outputs": OUTPUTS}
        options |= {"objective": "mass", "constraints": ["stress <= 250"], **changes}
        return Command(["sh", "solver.sh", str(tmp_path / "launches")], directory=tmp_path, **options)

    return command


def test_one_launch_gives_the_value_and_the_constraints(tmp_path, beam):
    result = quick(beam(), WIDTH, max_evals=120, on_error="skip", checkpoint=tmp_path / "run")
    assert result.x["width"] == pytest.approx(4, abs=0.02) and result.info["stress"] <= 250
    assert (tmp_path / "launches").read_text().count("\n") == result.nfev == 120
    kept = (tmp_path / "run" / "kept" / "best" / "beam.inp").read_text()
    assert kept == f"width {result.x['width']!r}\n* save @m1[id] a@b.c\n"


@pytest.mark.parametrize(
    ("keep", "workers"),
    [("failed", 1), ("all", 1), ("none", 1), pytest.param("failed", 2, marks=pytest.mark.slow), exhaustive("all", 2)],
)
def test_which_directories_are_kept(tmp_path, ray_up, beam, keep, workers):
    options = {"x0": [{"width": 9.5}, {"width": 9.7}], "on_error": "skip", "workers": workers}
    result = quick(beam(keep=keep), WIDTH, max_evals=20, checkpoint=tmp_path / "run", **options)
    kept = {path.read_text().split()[1] for path in (tmp_path / "run").glob("kept/*/beam.inp")}
    table = result.evaluations
    assert table.error.str.contains("status 3").sum() == result.nfail >= 2
    wanted = {"failed": table[table.error.notna()], "all": table, "none": table[:0]}[keep]
    assert set(map(repr, wanted.width)) <= kept <= {*map(repr, wanted.width), repr(result.x["width"])}
    assert keep != "none" or not kept


@pytest.mark.slow
def test_inputs_travel_with_the_command(tmp_path, ray_up, beam):
    def remove_them(state):
        for name in "beam.inp", "steel.lib", "solver.sh":
            (tmp_path / name).unlink(missing_ok=True)

    result = quick(beam(), {"width": (1, 8)}, max_evals=100, workers=2, callback=remove_them)
    assert result.nfev == 100 and result.nfail == 0


def test_an_edited_template_is_another_run(tmp_path, beam):
    quick(beam(), {"width": (1, 8)}, max_evals=10, checkpoint=tmp_path / "run")
    (tmp_path / "beam.inp").write_text("width 1@width@\n")
    with pytest.raises(CheckpointError, match=r"beam\.inp"):
        quick(beam(), {"width": (1, 8)}, max_evals=10, checkpoint=tmp_path / "run")


def test_a_failure_shows_the_programs_words_and_its_directory(tmp_path, beam):
    with pytest.raises(CommandError, match="mesh is tangled") as caught:
        quick(beam(), WIDTH, x0={"width": 9.5}, checkpoint=tmp_path / "run")
    assert (caught.value.directory / "beam.inp").read_text().startswith("width 9.5")


def test_mistakes_are_named(tmp_path, beam):
    with pytest.raises(CommandError, match=r"(?s)weight = .*mass = 0"):
        quick(beam(outputs={**OUTPUTS, "mass": r"weight = (\S+)"}), {"width": (1, 8)})
    with pytest.raises(UsageError, match=r"(?s)mas\b.*mass"):
        quick(beam(objective="2 * mas"), WIDTH)
    (tmp_path / "beam.inp").write_text("width @widht@\n")
    with pytest.raises(UsageError, match=r"(?s)@widht@.*width"):
        quick(beam(), WIDTH)


def printing(code):
    return Command(
        [sys.executable, "-c", f"import sys; w = sys.stdout.buffer.write; {code}"], outputs={"m": r"^m =(.*)$"}
    )


@pytest.mark.parametrize(
    "output", [b"m = 1.0D+03\n", b"title\r\nm = 1000.\r\n", b"\xff\xb5m\nm =1d3", b"m = 5\nm = 0.1000E+04\n"]
)
def test_output_as_programs_print_it(output):
    assert printing(f"w({output!r})")(np.zeros(1)).value == 1000


@pytest.mark.slow
def test_a_huge_log_does_not_fill_the_memory():
    command = printing(r"w(b'm = 7\n'); [w(b'residual 1e-3 ' * 70_000 + b'\n') for _ in range(200)]")
    tracemalloc.start()
    try:
        assert command(np.zeros(1)).value == 7
        assert tracemalloc.get_traced_memory()[1] < 40e6  # of 196 MB
    finally:
        tracemalloc.stop()


@pytest.fixture
def circuit(tmp_path, program):
    program("ngspice")
    return shutil.copytree(ROOT / "examples" / "filter", tmp_path / "filter")


def gain(design, hertz):
    """In dB, from the transfer function of the ideal filter."""
    s, (r1, r2, c1, c2) = 2j * np.pi * hertz, (design[name] for name in ("R1", "R2", "C1", "C2"))
    return -20 * np.log10(abs(1 + s * c2 * (r1 + r2) + s * s * r1 * r2 * c1 * c2))


def test_try_shows_every_step(circuit, capfd):
    study = circuit / "study.toml"
    assert main(["run", str(study), "--try"]) == 0
    said = capfd.readouterr().out
    for words in "R1 in a 3900.0", "ngspice -b filter.cir", "at_10k = -", "peak <= 0.5: met", "Directory":
        assert words in said
    study.write_text(study.read_text().replace("^at_1k", "^at_2k"))
    assert main(["run", str(study), "--try"]) != 0
    assert "at_1k: FAILED" in (said := capfd.readouterr().out) and "The end of stdout" in said


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_filter_on_two_workers_with_a_kill(circuit):
    command = [sys.executable, "-m", "islandopt", "run", "study.toml", "--out", "run", "--workers", "2", "--json"]
    journal = circuit / "run" / "evaluations.jsonl"
    with subprocess.Popen(command, cwd=circuit, env=environment(), stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: journal.exists() and len(islandopt.load(circuit / "run").evaluations) > 100)
        for member in [(parent := psutil.Process(process.pid)), *parent.children(recursive=True)]:
            if member.is_running():
                member.kill()
    assert len(islandopt.load(circuit / "run").evaluations) < 600
    done = subprocess.run(command, cwd=circuit, env=environment(), capture_output=True, text=True, check=True)
    assert main(["run", str(circuit / "study.toml"), "--out", str(circuit / "alone")]) == 0
    table, alone = (pd.read_csv(circuit / run / "evaluations.csv").drop(columns="seconds") for run in ("run", "alone"))
    assert len(table) == 600 and table.equals(alone)
    assert np.allclose(table.fun, gain(table, 1e4), atol=0.01)
    assert json.loads(done.stdout)["fun"] == islandopt.load(circuit / "alone").fun


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.xfail(
    raises=AssertionError,
    reason="Only the very best of 18,225 designs is that close, and the search finds it with two seeds in three. "
    "The suite catalogue-1 of benchmarks/paired.py measures that rate.",
)
def test_the_filter_ends_within_a_decibel_of_the_best_design(circuit):
    main(["run", str(circuit / "study.toml"), "--out", str(circuit / "run")])
    result = islandopt.load(circuit / "run")
    options = [result.evaluations[name].unique() for name in ("R1", "R2", "C1", "C2")]
    every = dict(zip(("R1", "R2", "C1", "C2"), (a.reshape(-1, 1) for a in np.meshgrid(*options)), strict=True))
    feasible = (gain(every, np.logspace(1, 5, 401)).max(axis=1) <= 0.5) & (gain(every, 1e3)[:, 0] >= -1)
    assert result.fun < gain(every, 1e4)[feasible].min() + 1
