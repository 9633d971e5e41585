"""Every snippet in the docs is run, page by page, and the wheel works outside the checkout.

A block whose first line is a comment with a file's name is saved as that file. One that says it needs a
GPU or a cluster is only parsed.
"""

import dataclasses
import doctest
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT, environment, python, slow_but, slow_case

import islandopt
from islandopt import kernels

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "strategies" / "README.md"]
USERS_PAGES = [page for page in PAGES if page.stem not in ("benchmarks", "measuring", "papers", "architecture")]
QUICK_PAGES = [page for page in PAGES if page.stem in ("architecture", "benchmarks")]


def shell(script, cwd, *flags):
    done = subprocess.run(
        ["bash", "-e", *flags, "-c", script], cwd=cwd, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", slow_but(PAGES, *QUICK_PAGES), ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, tmp_path, program):
    if page.stem == "tutorial":
        for needed in "ngspice", "gmsh", "ccx":
            program(needed)
        for download in re.findall(r"\(\.\./(examples/bracket/[\w.]+)\)", page.read_text("utf-8")):
            shutil.copy(ROOT / download, tmp_path)
    text, code, commands = page.read_text("utf-8"), "", ""
    for link in re.findall(r"\]\(([^)]+)\)", text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], link
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if name := re.match(r"# (\w+\.(py|toml))\n", block):
            (tmp_path / name[1]).write_text(block)
        elif re.match("# needs a (GPU|cluster)", block):
            compile(block, page.name, "exec") if language == "python" else shell(block, tmp_path, "-n")
        elif language == "python":
            code += block
        elif block.startswith("make "):
            assert block.split()[:2] == ["make", "demo"]  # run below; `make test` is this run
        elif block.startswith("pip install"):
            assert block.splitlines()[1] in (ROOT / "Makefile").read_text()
        else:
            assert language == "sh"
            commands += block
    if code:
        python(code, cwd=tmp_path)
    shell(commands, tmp_path)


@pytest.mark.slow
def test_make_demo():
    said = shell(f"make --old-file={sys.prefix}/.base VENV={sys.prefix} ISOLATE= demo", ROOT)
    assert float(re.search(r"fun: (\S+)", said)[1]) < -35


@pytest.mark.slow
def test_the_wheel_holds_the_package_alone_and_runs_elsewhere(tmp_path):
    shell(f"python -m hatchling build -t wheel -d {tmp_path}", ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"islandopt"}
        assert "islandopt/py.typed" in wheel.namelist()
    code = """
        import islandopt.cli
        assert "/site/" in islandopt.__file__
        assert islandopt.cli.main(["init"]) == islandopt.cli.main(["run", "study.toml"]) == 0
    """
    python(code, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site"))


def written_docstring(value):
    """A dataclass or a NamedTuple gets its signature for a docstring, which explains nothing."""
    text = vars(value).get("__doc__") if isinstance(value, type) else value.__doc__
    return bool(text) and not text.startswith(f"{getattr(value, '__name__', '')}(")


def test_every_public_name_has_a_docstring():
    assert not written_docstring(dataclasses.make_dataclass("Bare", ["x"]))
    for module in islandopt, islandopt.algorithms, islandopt.functions, islandopt.migration, islandopt.testing, kernels:
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        named = {name: getattr(module, name) for name in getattr(module, "__all__", own) if not name.startswith("_")}
        assert [name for name, value in named.items() if callable(value) and not written_docstring(value)] == []


def test_every_flag_that_the_manual_names_exists():
    commands = "run resume evaluate forget ask tell report watch compare check init list"
    said = shell(f"for c in {commands}; do islandopt $c --help; done", ROOT)
    prose = re.sub(r"^```.*?^```", "", "".join(page.read_text("utf-8") for page in USERS_PAGES), flags=re.S | re.M)
    flags = set(re.findall(r"`(--[a-z][\w-]*)", prose))
    assert flags and flags <= set(re.findall(r"--[\w-]+", said))


@pytest.mark.parametrize(
    "name",
    ["minimize", "maximize", "least_squares", "curve_fit", slow_case("pareto"), "Optimizer", "Result", "Strategy"],
)
def test_the_example_in_a_docstring(name):
    text = (getattr(islandopt, name, None) or islandopt.migration.Strategy).__doc__
    found = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, None))
    assert found.attempted and not found.failed


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_type_checker_catches_a_wrong_option(tmp_path):
    calls = ["minimize(sum, [], mode='async')", "minimize(sum, [], mode='asink')"]
    calls += ["pareto(sum, [], n_objectives=2, max_eval=1)", "Optimizer([], sead=1)"]
    (tmp_path / "use.py").write_text("\nislandopt.".join(["import islandopt", *calls]))
    said = shell(f"mypy {tmp_path}/use.py || true", ROOT)
    assert re.findall(r"use.py:(\d): error", said) == ["3", "4", "5"]
