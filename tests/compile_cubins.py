"""Compiles every CUDA kernel to cubins with no GPU, and prints what ptxas says of each as JSON.

It builds real groups on NumPy arrays of the device's layout, and compiles each launch in place of running it.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numba
import numba.cuda.dispatcher
import numpy as np
import nvidia.cuda_nvcc
from numba import cuda

from islandopt import functions
from islandopt.api.arguments import Arguments
from islandopt.api.configure import configure
from islandopt.backends.cuda import device, objective
from islandopt.backends.cuda.backend import CudaBackend

ARCHITECTURES = ("sm_80", "sm_90")
PTXAS = Path(next(iter(nvidia.cuda_nvcc.__path__)), "bin", "ptxas")
seen, findings = set(), []


def compile_launch(kernel, blocks, threads, *values):
    types = tuple(map(numba.typeof, values))
    if (kernel, types) in seen:
        return
    seen.add((kernel, types))
    ptx, _ = cuda.compile_ptx(kernel.py_func, types, cc=(8, 0))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.ptx").write_text(ptx)
        for architecture in ARCHITECTURES:
            command = [PTXAS, "-v", f"-arch={architecture}", "k.ptx", "-o", "k.cubin"]
            said = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
            finding = {"case": case, "kernel": kernel.py_func.__name__, "architecture": architecture}
            finding["bytes"] = Path(folder, "k.cubin").stat().st_size
            finding["registers"] = int(re.search(r"Used (\d+) registers", said)[1])
            finding["spilled"] = sum(map(int, re.findall(r"(\d+) bytes spill", said)))
            findings.append(finding)


@numba.njit
def weighted(x, weights, offset):
    total = offset
    for j in range(len(x)):
        assert weights[j] > 0
        total += weights[j] * x[j] ** 2
    return total


numba.cuda.dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(8, 0))
device.require, device.launch = lambda: np, compile_launch
device.bind = lambda *launch: compile_launch(*launch) or (lambda: None)

for case in sys.argv[1:]:
    options = {"fun": functions.rastrigin.rotated(5), "algorithm": case}
    if case == "float32":
        options = {"fun": weighted, "args": (np.ones(5), 2.0), "algorithm": "de", "dtype": "float32"}
    if case == "functions":
        for function in functions.FUNCTIONS.values():
            given = Arguments.of({"fun": function, "bounds": function.bounds(5)})
            objective.on_device(configure(given).plan.problem)
        continue
    plan = configure(Arguments.of({"bounds": [(-5, 5)] * 5, "islands": 2, "device": "cuda", **options})).plan
    backend, algorithm = CudaBackend(plan.problem, 1), plan.algorithms[0]
    backend.stepper(backend.arrays(algorithm, plan.populations[0], 2), algorithm)
print(json.dumps(findings))
