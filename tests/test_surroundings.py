"""Clusters and installations as people have them: other versions, accelerators, long paths, no Ray, and BLAS."""

import os
import re
import sys

import pytest
import threadpoolctl
from support import bowl, python, quick, slow_case

import islandopt
from islandopt.algorithms import AskTell
from islandopt.support import sources


def test_without_ray_one_worker_runs_and_more_are_refused_by_name():
    code = r"""
        import importlib.metadata as metadata, sys, pytest
        sys.modules["ray"], version = None, metadata.version
        metadata.version = lambda name: version(name.replace("ray", "no-such-package"))
        import islandopt
        assert islandopt.minimize(sum, [(0, 1)], algorithm="cmaes", max_evals=50, threads=2).nfev == 50
        with pytest.raises(islandopt.UsageError, match="need Ray, which is not installed.* threads="):
            islandopt.minimize(sum, [(0, 1)], workers=2)
        with pytest.raises(ImportError, match=r"TuneSearcher needs ray\[tune\]"):
            from islandopt.integrations import TuneSearcher
    """
    python(code)


@pytest.mark.slow
def test_a_ray_with_other_private_parts_a_long_tmpdir_and_accelerators(no_ray, tmp_path):
    code = """
        import os, sys, types, ray, islandopt
        from islandopt.executors.ray import internals, reports
        from islandopt.testing import assert_same

        class Changed(types.ModuleType):
            def __getattr__(self, name):
                return types.SimpleNamespace() if name == "_private" else getattr(ray, name)

        internals.ray = reports.ray = Changed("ray")
        options = {"algorithm": "de", "max_evals": 300, "seed": 1, "bounds": [(0, 1)] * 2}
        assert_same(islandopt.minimize(sum, workers=2, **options), islandopt.minimize(sum, **options))
        assert not ray.is_initialized() and os.listdir(os.environ["TMPDIR"]) == ["ray"]

        names = {"neuron_cores": "NEURON_RT_VISIBLE_CORES", "HPU": "HABANA_VISIBLE_MODULES"}
        os.environ["RAY_TMPDIR"] = sys.argv[1]
        ray.init(num_cpus=2, resources=dict.fromkeys(names, 2), include_dashboard=False)
        os.environ["HABANA_VISIBLE_MODULES"] = "7"
        f = lambda x: islandopt.Outcome(0.0, info={name: os.environ.get(name) for name in names.values()})
        table = islandopt.minimize(f, workers=2, resources=dict.fromkeys(names, 1), islands=2, **options).evaluations
        for name in names.values():
            assert set(table[name].astype(str)) == {"0", "1"}, table
    """
    short = os.environ.get("RAY_TMPDIR", "/tmp")
    (folder := tmp_path / ("scratch" * 12)).mkdir()
    python(code, short, TMPDIR=str(folder), RAY_TMPDIR=None)


def test_every_accelerator_that_this_ray_knows_is_kept():
    from ray._private.accelerators import get_all_accelerator_managers

    from islandopt.executors.ray.shell import DEVICE_VARIABLES

    names = {manager.get_visible_accelerator_ids_env_var() for manager in get_all_accelerator_managers()} - {None}
    assert "HIP_VISIBLE_DEVICES" in names and [name for name in names if not re.fullmatch(DEVICE_VARIABLES, name)] == []


@pytest.mark.slow
@pytest.mark.parametrize("change", ["", "del numba.core.codegen.JITCodeLibrary"])
def test_a_newer_numba_gives_the_same_answer_whatever_it_has_changed(change):
    code = f"""
        import numba, numba.core.codegen, islandopt
        numba.version_info = (0, 99, 0)
        {change}
        f = islandopt.functions.rosenbrock
        print(islandopt.minimize(f, f.bounds(3), algorithm="de", max_evals=900, seed=1).fun)
    """
    f, done = islandopt.functions.rosenbrock, python(code)
    assert float(done.stdout) == islandopt.minimize(f, f.bounds(3), algorithm="de", max_evals=900, seed=1).fun
    assert ("are not cached" in done.stderr) == bool(change)


def test_packages_on_the_path_are_not_the_users_own(tmp_path, monkeypatch):
    files = ["piped/__init__.py", "single.py", "own/__init__.py", "script.py", "vendor/__init__.py"]
    for name in [*files, *(f"vendor/part{i}.py" for i in range(400)), "piped-1.dist-info/RECORD"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("piped/__init__.py,,\nsingle.py,,\n" * name.endswith("RECORD"))
    monkeypatch.syspath_prepend(tmp_path)
    assert [name for name in files if sources.is_local(str(tmp_path / name))] == ["own/__init__.py", "script.py"]


def test_a_checkpoint_in_the_folder_of_a_ray_job_is_warned_of(tmp_path, caplog):
    quick(max_evals=5, checkpoint=tmp_path / "runtime_resources" / "working_dir_files" / "_ray_pkg_1" / "run")
    assert "may delete" in caplog.text


@pytest.mark.parametrize(
    "place", [{}, slow_case({"threads": 2}), slow_case({"eval_timeout": 60}), slow_case({"workers": 2})], ids=str
)
def test_the_objective_gets_blas_threads_and_the_search_one(request, place):
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    class Looking(AskTell):
        def ask(self, island):
            assert counts() == {1}
            return island.sample(4)

        def tell(self, island, x, f):
            assert counts() == {1}

    def f(x):
        assert counts() == {2}
        return bowl(x)

    if "workers" in place:
        request.getfixturevalue("ray_up")
    before, options = counts(), {"algorithm": Looking(), "islands": 2, "max_evals": 24}
    assert quick(f, blas_threads=2, **options, **place).fun == quick(bowl, **options).fun and counts() == before


def test_a_program_gets_blas_threads():
    script = "import os; print(os.environ['OPENBLAS_NUM_THREADS'])"
    assert (
        quick(islandopt.Command([sys.executable, "-c", script, "@a@"]), {"a": (0, 1)}, blas_threads=3, max_evals=1).fun
        == 3
    )


@pytest.mark.slow
def test_cpus_that_would_sit_idle_are_named(ray_up, caplog, monkeypatch):
    options = {"algorithm": "de", "max_evals": 40}
    quick(resources={"CPU": 3}, blas_threads=3, **options)
    assert "idle" not in caplog.text
    quick(resources={"CPU": 3}, **options)
    assert "each worker reserves 3 CPUs, of which 2 sit idle" in caplog.text and "blas_threads=3" in caplog.text
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "16")
    quick(threads=2, **options)
    assert "this Slurm task reserves 16 CPUs, of which 14 sit idle" in caplog.text
