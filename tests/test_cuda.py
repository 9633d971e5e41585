"""What can be known without a GPU: the simulator's answers, and that every kernel compiles."""

import importlib.util
import json
import subprocess
import sys

import pytest
from support import ROOT, exhaustive, python

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("numba_cuda"), reason="needs numba-cuda")
ALGORITHMS = ["goa", "woa", "woamm", "fss", "sfo", "de", "pso", "fss-sar", "small-cmaes"]

SET_UP = """
import sys, tempfile, threading, numba, numpy as np, pytest, islandopt
from islandopt import functions
from islandopt.backends.cuda import device, stepper
import islandopt.driver.loop
from islandopt.migration import Ring, WorstReplacement
from islandopt.testing import assert_same

# The simulator's threads race to create a block's shared array, and may each get their own.
from numba.cuda.simulator.kernelapi import FakeCUDAShared
lock, allocate = threading.Lock(), FakeCUDAShared.array
def one_at_a_time(*given):
    with lock:
        return allocate(*given)
FakeCUDAShared.array = one_at_a_time

sys.setswitchinterval(1e-6)  # the simulator's threads poll each other
launched, moved, launch, download = [], [], device._launch, device.download
device._launch = lambda kernel, *rest: (launched.append(kernel.fn.__name__), launch(kernel, *rest))
device.download = lambda array: (moved.append(array.shape), download(array))[1]
f = functions.rosenbrock.rotated(3)

def run(fun=f, **options):
    launched.clear(), moved.clear()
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


@pytest.mark.slow
def test_each_algorithm_agrees_with_the_cpu_in_every_launch_shape():
    simulate(f"""
        for name in {ALGORITHMS}:
            cpu = run(algorithm=name)
            agree(run(algorithm=name, device="cuda"), cpu)
            agree(run(lambda x: f(x), batched=True, algorithm=name, device="cuda"), cpu)
            stepper.BLOCK = 2  # as if the population were larger than a block
            agree(run(algorithm=name, device="cuda"), cpu)
            stepper.BLOCK = 256
    """)


@pytest.mark.slow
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
        islandopt.driver.loop.SLICE = 600  # or a slow machine cuts an epoch in two
        run(algorithm="de", device="cuda", max_iter=8, migration=Ring(2))
        assert launched.count("advance") == 9  # one an epoch
        with pytest.raises(islandopt.UsageError, match="runs on the GPU"):
            run(lambda x: 0.0, device="cuda")
    """)


@pytest.mark.slow
def test_launches_and_transfers_an_iteration():
    simulate("""
        from islandopt.kernels.layout import COUNTS

        def each(**options):
            counts = []
            for iterations in 2, 6:
                calls.clear()
                run(migration=[], max_iter=iterations, device="cuda", **options)
                own = [shape for shape in moved if shape != (options.get("islands", 2), COUNTS)]  # not the counters
                counts.append(np.array([launched.count("advance"), len(calls), len(own)]))
            return ((counts[1] - counts[0]) / 4).tolist()  # each of these iterations is an epoch, with a report

        calls, reporting, islandopt.driver.loop.SLICE = [], 5, 1e6  # no epoch is cut for being slow
        batched = dict(fun=lambda x: calls.append(len(x)) or f(x), batched=True)
        assert each(algorithm="woamm") == [1, 0, reporting]
        assert each(algorithm="de", islands=3, **batched) == [2, 1, reporting] and calls[-1] == 3 * 4
        assert each(algorithm=["de", "pso"], islands=4, **batched)[1] == 1 and calls[-1] == 4 * 4
        stepper.BLOCK = 2
        assert each(algorithm="de") == [1 + 3, 0, reporting] and each(algorithm="woamm")[0] == 1 + 7
    """)


@pytest.mark.slow
def test_an_objective_that_raises_on_the_device_is_reported_with_its_point():
    simulate("""
        @numba.njit
        def fragile(x):
            assert x[0] < 2, "too far"
            return x[0] * x[0] + x[1] * x[1]

        def batched(x):
            assert (x[:, 0] < 2).all(), "too far"
            return (x * x)[:, :2].sum(axis=1)

        for fun, stepper.BLOCK in (fragile, 256), (fragile, 2), (batched, 256):
            options = dict(fun=fun, batched=fun is batched, algorithm="de", init_bounds=[(-5, 2)] * 3, max_iter=8)
            with pytest.raises(AssertionError, match="too far") as caught:
                run(device="cuda", **options)
            assert caught.value.x.reshape(-1, 3)[:, 0].max() >= 2 and caught.value.result.nfev >= 8
            skipping = run(device="cuda", on_error="skip", **options)
            agree(skipping, run(on_error="skip", **options))
            assert skipping.nfail
    """)


@pytest.mark.slow
def test_islands_that_step_on_the_cpu_say_so():
    simulate("""
        import logging.handlers

        logging.getLogger("islandopt").addHandler(log := logging.handlers.BufferingHandler(10))
        run(algorithm="de", device="cuda")
        assert not log.buffer
        run(algorithm=["de", "local"], device="cuda")
        assert "the islands of local still step on the CPU" in log.buffer[0].getMessage()
    """)


@pytest.mark.slow
@pytest.mark.exhaustive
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
@pytest.mark.parametrize("cases", [["woamm", "float32", "functions"], exhaustive(ALGORITHMS)], ids=" ".join)
def test_every_kernel_compiles_to_cubins_without_spills(cases):
    done = subprocess.run(
        [sys.executable, ROOT / "tests" / "compile_cubins.py", *cases], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    findings = json.loads(done.stdout)
    compiled = {(f["case"], f["kernel"], f["architecture"]) for f in findings if f["bytes"]}
    for sm in "sm_80", "sm_90":
        assert compiled >= {(name, "advance", sm) for name in cases if name in ALGORITHMS}
        assert compiled >= {(cases[0], shared, sm) for shared in ("look", "place")}  # all algorithms use these
    assert [f for f in findings if f["spilled"]] == []
