"""What can be known without a GPU: the simulator's answers, and that every kernel compiles."""

import importlib.util
import json
import subprocess
import sys

import pytest
from support import ROOT, python

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("numba_cuda"), reason="needs numba-cuda")
ALGORITHMS = ["goa", "woa", "woamm", "fss", "sfo", "de", "pso", "fss-sar"]

SET_UP = """
import sys, tempfile, numba, numpy as np, pytest, islandopt
from islandopt import functions
from islandopt.backends.cuda import device, stepper
from islandopt.migration import Ring, WorstReplacement
from islandopt.testing import assert_same

sys.setswitchinterval(1e-4)  # the simulator's threads poll each other
launched, launch = [], device.launch
device.launch = lambda kernel, *rest: (launched.append(kernel.fn.__name__), launch(kernel, *rest))
f = functions.rosenbrock.rotated(3)

def run(fun=f, **options):
    launched.clear()
    shared = dict(islands=2, population=4, max_iter=4, seed=1, migration=[Ring(2), WorstReplacement(3)])
    return islandopt.minimize(fun, [(-5, 5)] * 3, **{**shared, **options})

def agree(gpu, cpu, tolerance=1e-12):
    # The simulator calls Python's pow where Numba multiplies, which may round differently.
    assert gpu.nfev == cpu.nfev and gpu.migrations["accepted"].equals(cpu.migrations["accepted"])
    np.testing.assert_allclose(gpu.x, cpu.x, rtol=tolerance)
    np.testing.assert_allclose(gpu.island_history["fun"], cpu.island_history["fun"], rtol=tolerance)
"""


def simulate(code):
    import textwrap

    python(SET_UP + textwrap.dedent(code), NUMBA_ENABLE_CUDASIM="1")


def test_each_algorithm_agrees_with_the_cpu_in_every_launch_shape():
    simulate(f"""
        for name in {ALGORITHMS}:
            cpu = run(algorithm=name)
            agree(run(algorithm=name, device="cuda"), cpu)
            assert "items" not in launched and "epoch" in launched
            agree(run(lambda x: f(x), batched=True, algorithm=name, device="cuda"), cpu)
            assert "items" in launched and "epoch" not in launched
            stepper.BLOCK = 2  # as if the population were larger than a block
            agree(run(algorithm=name, device="cuda"), cpu)
            assert "tally" in launched and "epoch" not in launched
            stepper.BLOCK = 256
    """)


def test_the_rest_of_minimize_on_the_device():
    simulate("""
        @numba.njit
        def weighted(x, weights):
            total = 0.0
            for j in range(len(x)):
                total += weights[j] * x[j] * x[j]
            return total if x[0] < 3 else np.nan

        options = dict(fun=weighted, args=(np.arange(1.0, 4),), integrality=[1, 0, 0], max_evals=37)
        for algorithm in "de", ["de", "cmaes"], None:
            agree(run(algorithm=algorithm, device="cuda", **options), run(algorithm=algorithm, **options))
        agree(run(algorithm="de", dtype="float32", device="cuda"), run(algorithm="de", dtype="float32"), 1e-4)
        with tempfile.TemporaryDirectory() as folder:
            run(algorithm="fss", device="cuda", checkpoint=folder, callback=lambda state: state.nit == 2)
            assert_same(run(algorithm="fss", device="cuda", checkpoint=folder), run(algorithm="fss", device="cuda"))
        run(algorithm="de", device="cuda", max_iter=8, migration=Ring(2))
        assert launched.count("epoch") == 9  # one an epoch
        with pytest.raises(islandopt.UsageError, match="runs on the GPU"):
            run(lambda x: 0.0, device="cuda")
    """)


@pytest.mark.slow
def test_check_and_ray_actors_in_the_simulator():
    simulate("""
        from islandopt.cli import main

        assert main(["check", "--device", "cuda"]) == 0
        agree(run(algorithm="de", device="cuda", workers=2), run(algorithm="de"))
    """)


@pytest.mark.parametrize("hidden", ["", "sys.modules['cupy'] = None"])
def test_no_gpu_is_a_prompt_error_with_the_install_line(hidden):
    run = "sys.exit(main('run sphere --device cuda'.split()))"
    code = f"import sys; {hidden or 'pass'}; from islandopt.cli import main; {run}"
    done = python(code, check=False, CUDA_VISIBLE_DEVICES="", NUMBA_ENABLE_CUDASIM=None)
    assert done.returncode == 1 and 'pip install ".[cuda12]"' in done.stderr and not done.stdout


@pytest.mark.slow
def test_every_kernel_compiles_to_cubins_without_spills():
    cases = [*ALGORITHMS, "float32", "functions"]
    done = subprocess.run(
        [sys.executable, ROOT / "tests" / "compile_cubins.py", *cases], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    findings = json.loads(done.stdout)
    compiled = {(f["case"], f["kernel"], f["architecture"]) for f in findings if f["bytes"]}
    assert compiled >= {
        (a, k, sm) for a in ALGORITHMS for k in ("epoch", "turns", "items") for sm in ("sm_80", "sm_90")
    }
    assert [f for f in findings if f["spilled"]] == []
