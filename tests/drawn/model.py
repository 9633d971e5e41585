"""The user's side of a case: an objective that notes each call, and the call of islandopt."""

import ctypes
import math
import sys
import time

import numba
import numpy as np
from scipy.optimize import LinearConstraint

import islandopt
from islandopt import Choice, Command, Integer, Outcome, Real

OPTIONS = [None, "steel", 5, "wood"]
TOLERANCE = 1e-6  # of an equality, as the product's default is
# This environment variable holds the seconds for which the external program sleeps in each call.
PAUSE = "DRAWN_PAUSE"
# In async mode, these calls are late by so many seconds, so that calls on other threads overtake them.
LATE_CALLS, LATE_SECONDS = range(0, 300, 4), 0.003


class Model:
    """A point is a list of the variables' values."""

    def __init__(self, case, folder, load=0.0):
        self.case, self.folder, self.load, self.noted, self.cut_at = case, folder, load, [], math.inf
        self.named = case.variables in ("named", "few") or case.form == "program"
        kinds = {
            "box": [Real(-3, 5)],
            "integers": [Integer(-3, 5), Real(-3, 5)],
            "named": [Real(-3, 5), Integer(-3, 5), Choice(OPTIONS), Real(0.01, 5, log=True)],
            "few": [Integer(-1, 3), Integer(0, 2), Choice(OPTIONS[1:3]), Integer(1, 1)],
            "fixed": [Real(-3, 5), Real(1.5, 1.5), Real(-3, 5)],
        }[case.variables]
        self.space = {(f"v{j}" if self.named else f"x{j}"): kinds[j % len(kinds)] for j in range(case.dim)}
        self.count = {"pareto": 2, "fit": case.dim + 1}.get(case.goal, 1)
        self.has_limit = case.form in ("outcome", "program")
        self.largest_batch = 1

    def point(self, x):
        return [x[name] for name in self.space] if self.named else np.asarray(x).tolist()

    def numbers(self, point):
        pairs = zip(point, self.space.values(), strict=True)
        return [float(OPTIONS.index(v) if isinstance(kind, Choice) else v) for v, kind in pairs]

    def fails(self, point):
        return self.case.failures != "none" and 2 < point[0] < 3.5

    def values(self, point):
        """Only sums and products, so that awk gets the same bits."""
        u, total = self.numbers(point), self.load
        if self.case.goal == "fit":
            return [v - 0.7 + self.load for v in u] + [u[0] * u[1] - 1]
        for v in u:
            total += (v - 0.7) * (v - 0.7) * ((v + 2) * (v + 2) + 0.3)
        return [total, (u[0] - 4) * (u[0] - 4) + u[1]] if self.case.goal == "pareto" else [self.sign * (total + 1)]

    @property
    def sign(self):
        return -1 if self.case.goal == "maximize" else 1

    def fun(self, point):
        values = self.values(point)
        return [float(np.square(values).sum())] if self.case.goal == "fit" else values

    def excess(self, point):
        """By how much its worst constraint is broken."""
        a, b = point[:2]
        stated = {"function": 1 - a * b, "linear": 2 - a - b, "kept": 2 - a - b, "equality": abs(a + b - 3) - TOLERANCE}
        return max(stated.get(self.case.constraint, -1), 1 - a if self.has_limit else -1)

    def note(self, point):
        is_late = self.case.mode == "async" and len(self.noted) in LATE_CALLS
        self.noted.append(point)
        if is_late:
            time.sleep(LATE_SECONDS)

    def call(self, x):
        if len(self.noted) >= self.cut_at:
            raise KeyboardInterrupt
        self.note(point := self.point(x))
        if self.fails(point) and self.case.failures == "error":
            raise ArithmeticError("the mesh is tangled")
        values = [math.nan] * self.count if self.fails(point) else self.values(point)
        value = values[0] if self.count == 1 else values
        return Outcome(value, {"limit": 1 - point[0]}) if self.has_limit else value

    @property
    def calls(self):
        if self.case.form != "program" or not (self.folder / "calls").exists():
            return self.noted
        words = {str(option): option for option in OPTIONS}
        rows = [zip(line.split(), self.space.values(), strict=True) for line in (self.folder / "calls").open()]
        return [[words[word] if isinstance(kind, Choice) else float(word) for word, kind in row] for row in rows]

    def forget(self):
        self.noted = []
        (self.folder / "calls").unlink(missing_ok=True)

    def objective(self):
        global _current
        _current = self
        if self.case.form == "program":
            return self.program()
        if self.case.form == "compiled":
            return compiled_value if self.count == 1 else compiled_values
        return batched if self.case.form == "batched" else plain

    def program(self):
        case, index = self.case, "".join(f'index_of["{option}"] = {i}; ' for i, option in enumerate(OPTIONS))
        coded = [
            f"index_of[${j + 1}]" if isinstance(k, Choice) else f"${j + 1}" for j, k in enumerate(self.space.values())
        ]
        total = " + ".join(
            [str(self.load), *(f"({v} - 0.7) * ({v} - 0.7) * (({v} + 2) * ({v} + 2) + 0.3)" for v in coded)]
        )
        values = {
            "fit": [*(f"{v} - 0.7 + {self.load}" for v in coded), "$1 * $2 - 1"],
            "pareto": [total, "($1 - 4) * ($1 - 4) + $2"],
        }.get(case.goal, [f"{self.sign} * ({total} + 1)"])
        failing = {"none": "", "nan": "exit", "error": "exit 3"}[case.failures]
        prints = "".join(f'printf "f{m} = %.17g\\n", {value}; ' for m, value in enumerate(values))
        noting = f'print >> "{self.folder}/calls"; if ("{PAUSE}" in ENVIRON) system("sleep ${PAUSE}");'
        (self.folder / "solver.awk").write_text(
            f'{{ {index} {noting} if ($1 > 2 && $1 < 3.5) {{ {failing} }}; {prints} printf "g = %.17g\\n", 1 - $1 }}\n'
        )
        (self.folder / "deck").write_text(" ".join(f"@{name}@" for name in self.space) + "\n")
        names = [f"f{m}" for m in range(len(values))]
        outputs = {name: rf"^{name} = (\S+)" for name in [*names, "g"]}
        options = {"templates": "deck", "outputs": outputs, "objective": names, "constraints": "g <= 0"}
        return Command("awk -f solver.awk deck", directory=self.folder, **options)

    def arguments(self):
        case, kinds = self.case, list(self.space.values())
        found = {"bounds": self.space if self.named else [(kind.low, kind.high) for kind in kinds]}
        if not self.named and case.variables == "integers":
            found["integrality"] = [isinstance(kind, Integer) for kind in kinds]
        a, b = ("v0", "v1") if self.named else ("x[0]", "x[1]")
        found["constraints"] = {
            "none": (),
            "function": compiled_product if case.form == "compiled" else product,
            "linear": f"{a} + {b} >= 2",
            "kept": LinearConstraint([[1, 1] + [0] * (case.dim - 2)], 2, np.inf, keep_feasible=True),
            "equality": f"{a} + {b} == 3",
        }[case.constraint]
        found |= {"seed": case.seed, "noisy": case.noisy, "concurrency": case.concurrency, "algorithm": case.algorithm}
        if case.x0:
            start = [k.options[0] if isinstance(k, Choice) else min(max(2, k.low), k.high) for k in kinds]
            found["x0"] = dict(zip(self.space, start, strict=True)) if self.named else start
        return found | {"max_evals": case.evals}

    def run(self, **more):
        case, options = self.case, self.arguments() | more
        if case.goal == "tell":
            return self.told(**options)
        options |= {"batched": case.form == "batched", "record": True if case.seed % 2 else None, "progress": False}
        options |= {"on_error": "raise" if case.failures == "none" else "skip", "mode": case.mode}
        if case.goal == "pareto":
            return islandopt.pareto(self.objective(), n_objectives=2, **options)
        optimise = islandopt.least_squares if case.goal == "fit" else getattr(islandopt, case.goal)
        return optimise(self.objective(), **options)

    def told(self, callback=None, threads=None, **options):
        """In rounds. A cut leaves the trials that are out to the next `Optimizer`."""
        self.objective()
        with islandopt.Optimizer(**options) as search:
            while trials := search.pending or search.ask(self.case.concurrency or 1):
                for trial in trials:
                    if callback and callback(search.result):
                        return search.result
                    try:
                        search.tell(trial, self.call(trial.x))
                    except ArithmeticError as error:
                        search.tell(trial, error)
            return search.result


# The objectives reach the model through a function, so that its notes are no part of their fingerprint.
_current = None


def _model():
    return getattr(sys.modules[__name__], "_" + "current")


def plain(x):
    return _model().call(x)


def batched(x):
    rows = [dict(zip(x, row, strict=True)) for row in zip(*x.values(), strict=True)] if isinstance(x, dict) else x
    _model().largest_batch = max(_model().largest_batch, len(rows))
    # An error would be the whole batch's, so a failure is NaN.
    return np.array([_value_or_nan(row) for row in rows])


def _value_or_nan(x):
    try:
        return _model().call(x)
    except ArithmeticError:
        return math.nan if _model().count == 1 else [math.nan] * _model().count


def product(x):
    a, b = _model().point(x)[:2]
    return 1 - a * b


@numba.njit
def compiled_product(x):
    return 1 - x[0] * x[1]


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
def _from_machine_code(x, out):
    values = np.atleast_1d(_value_or_nan(list((ctypes.c_double * _model().case.dim).from_address(x))))
    (ctypes.c_double * len(values)).from_address(out)[:] = values
    return len(values)


@numba.njit
def compiled_values(x):
    point, out = x.copy(), np.empty(64)
    return out[: _from_machine_code(point.ctypes.data, out.ctypes.data)] + 0 * point[0]


@numba.njit
def compiled_value(x):
    return compiled_values(x)[0]
