"""Links every CUDA kernel as a launch would, with no GPU, and prints what ptxas says of each as JSON.

It builds real groups on NumPy arrays of the device's layout, and compiles each launch in place of running it.
"""

import functools
import json
import re
import sys
from types import SimpleNamespace

import numba
import numba.cuda.dispatcher
import numpy as np
from numba.cuda import codegen
from numba.cuda.cudadrv import driver

from islandopt import functions
from islandopt.api.arguments import Arguments
from islandopt.api.configure import configure
from islandopt.backends.cuda import device, objective
from islandopt.backends.cuda.backend import CudaBackend

ARCHITECTURES = {"sm_80": (8, 0), "sm_90": (9, 0)}
seen, findings = set(), []


def compile_launch(kernel, blocks, threads, *values):
    types = tuple(map(numba.typeof, values))
    if (kernel, types) in seen:
        return
    seen.add((kernel, types))
    assert kernel.targetoptions["lto"], "hardware links with LTO, which may spill where the PTX alone does not"
    library = numba.cuda.dispatcher._Kernel(kernel.py_func, types, **kernel.targetoptions).library
    for architecture, capability in ARCHITECTURES.items():
        finding = {"case": case, "kernel": kernel.py_func.__name__, "architecture": architecture}
        finding["bytes"] = len(library.get_cubin(capability).code)
        said = library.get_linkerinfo(capability)
        finding["registers"] = int(re.search(r"[Uu]sed (\d+) registers", said)[1])
        spills = re.findall(r"(\d+) bytes spill", said)
        assert spills, said
        findings.append(finding | {"spilled": sum(map(int, spills))})


@numba.njit
def weighted(x, weights, offset):
    total = offset
    for j in range(len(x)):
        assert weights[j] > 0
        total += weights[j] * x[j] ** 2
    return total


numba.cuda.dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(8, 0))
codegen.CUDACodeLibrary._ensure_cc = lambda library, cc: cc or (8, 0)
driver.LinkerOptions = functools.partial(driver.LinkerOptions, ptxas_options=["-v"], verbose=True)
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
    backend.stepper(backend.arrays(algorithm, plan.populations[0], 2, backend.entry), algorithm)
print(json.dumps(findings))
