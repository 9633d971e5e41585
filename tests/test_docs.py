"""Every snippet in the docs is run, page by page, and the wheel works outside the checkout.

A block whose first line is a comment with a file's name is saved as that file. One that says it needs a
GPU or a cluster is only parsed.
"""

import re
import subprocess
import sys
import zipfile

import pytest
from support import ROOT, environment, python, slow_but

import islandopt
from islandopt import kernels
from islandopt.api import plugins

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "strategies" / "README.md"]
QUICK_PAGES = [page for page in PAGES if page.stem in ("README", "algorithms", "architecture", "benchmarks", "running")]


def shell(script, cwd, *flags):
    done = subprocess.run(
        ["bash", "-e", *flags, "-c", script], cwd=cwd, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", slow_but(PAGES, *QUICK_PAGES), ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, tmp_path):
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
def test_the_demo_finds_the_optimum_for_most_seeds():
    energy = plugins.load(f"{ROOT}/examples/atomic_cluster.py:energy")
    runs = (islandopt.minimize(energy, [(-2, 2)] * 39, max_evals=100_000, target=-44.3267, seed=s) for s in range(21))
    assert sum(run.stop == "target" for run in runs) > 10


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


# Each "never" and "always" of the manual, by some of its words, and the test that holds the product to it.
PROMISES = {
    "never in a circle": "test_no_import_goes_in_a_circle",
    "that was never stopped": "test_a_driver_killed_ten_times",
    "always says so": "test_a_stored_run_is_always_announced_and_checked_unless_told_not_to",
    "never called where": "test_keep_feasible_spares_the_call_and_the_budget",
    "order, or never": "test_trials_that_fail_or_never_come_back_do_not_hold_up_the_rest",
    "never falls back": "test_no_gpu_is_a_prompt_error_with_the_install_line",
    "is never passed": "test_the_result_is_true",
    "never run as code": "test_code_and_monsters_are_refused",
    "never enters the result": "test_a_claimed_value_is_in_no_front_or_list_of_optima",
}


def test_every_never_and_always_has_a_test():
    lines = [line for page in PAGES for line in page.read_text("utf-8").splitlines()]
    absolute = [line for line in lines if re.search(r"\b(never|always)\b", line, re.I)]
    assert [line for line in absolute if not any(words in line for words in PROMISES)] == []
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").glob("test_*.py"))
    assert [name for name in PROMISES.values() if f"def {name}(" not in tests] == []


def test_every_public_name_has_a_docstring():
    for module in islandopt, islandopt.algorithms, islandopt.functions, islandopt.migration, islandopt.testing, kernels:
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        named = {name: getattr(module, name) for name in getattr(module, "__all__", own) if not name.startswith("_")}
        assert [name for name, value in named.items() if callable(value) and not value.__doc__] == []
