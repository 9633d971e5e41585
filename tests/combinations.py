"""Seeded combinations of features, each judged by an oracle that stands outside the product.

The oracle is the objective itself: it notes each call, and can evaluate any answer again. The tests run a share of the
seeds. For more, give a range:

    python tests/combinations.py 0 3000
"""

import contextlib
import ctypes
import io
import logging
import math
import random
import sys
import tempfile
import time
import traceback
from dataclasses import dataclass, replace
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

import islandopt
from islandopt import Choice, Command, Integer, Outcome, Real, UsageError
from islandopt.testing import assert_same

OPTIONS = [None, "steel", 5, "wood"]
TOLERANCE = 1e-6  # of an equality, as the product's default is
# Evaluations a variable, one in each regime of the default; and a long run.
EFFORTS, LONG = {"tiny": 2, "trust": 25, "models": 70, "short": 650, "ample": 3100}, 30_000


@dataclass(frozen=True)
class Case:
    seed: int
    goal: str
    variables: str
    dim: int
    constraint: str
    form: str
    known: str
    noisy: bool
    concurrency: int | None
    failures: str
    stop: str
    resume: str
    algorithm: str | None
    evals: int
    x0: bool
    threads: int


def draw(seed, long=None):
    rng = random.Random(seed)

    def pick(usual, *others):
        return usual if rng.random() < 0.4 else rng.choice(others)

    long = rng.random() < 0.03 if long is None else long
    goal = rng.choice(["minimize", "minimize", "maximize", "fit", "pareto", "tell"])
    form = rng.choice(["plain", "plain", "batched", "compiled", "outcome", "outcome", "program"])
    variables = pick("box", "integers", "named", "named", "few", "fixed")
    dim, effort = rng.choice([2, 2, 3, 4]), rng.choice(["tiny", "trust", "trust", "models", "models", "short", "ample"])
    if rng.random() < 0.04:
        dim, effort = 52, "tiny"
    if long:
        goal, form = rng.choice(["minimize", "maximize", "pareto"]), rng.choice(["plain", "batched", "compiled"])
    if goal == "tell":
        form = "outcome" if form in ("outcome", "program") else "plain"
    if form == "compiled":
        variables = {"named": "box", "few": "integers"}.get(variables, variables)
    evals = LONG if long else rng.randint(EFFORTS[effort] * dim // 2 if dim < 5 else 1, EFFORTS[effort] * dim)
    evals = EFFORTS[effort] * dim if effort in ("short", "ample") and not long else evals
    slow = variables == "named"
    algorithm = None if goal == "pareto" or rng.random() < 0.7 else rng.choice(["de", "cmaes", "local", "trust"])
    most = (
        40
        if form == "program"
        else 200
        if algorithm == "trust" or goal == "tell"
        else 1100
        if slow and not long
        else evals
    )
    stop = pick("max_evals", "max_iter", "target", "callback", "max_time", "patience")
    return Case(
        seed,
        goal,
        variables,
        dim,
        pick("none", "function", "linear", "kept", "equality"),
        form,
        pick("none", "none", "run", "table", "stale"),
        rng.random() < 0.12,
        pick(None, None, 1, 3, 16),
        pick("none", "nan", "error"),
        "max_evals" if goal == "tell" and stop in ("callback", "max_time") else stop,
        pick("none", "callback", "error", "more"),
        algorithm,
        min(evals, most),
        rng.random() < 0.25,
        rng.choice([2, 3]),
    )


class Model:
    """The user's side of a case. A point is a list of the variables' values."""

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

    def call(self, x):
        if len(self.noted) >= self.cut_at:
            raise KeyboardInterrupt
        self.noted.append(point := self.point(x))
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
        (self.folder / "solver.awk").write_text(
            f'{{ {index} print >> "{self.folder}/calls"; if ($1 > 2 && $1 < 3.5) {{ {failing} }}; {prints} '
            'printf "g = %.17g\\n", 1 - $1 }\n'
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
        options |= {"on_error": "raise" if case.failures == "none" else "skip"}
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


def may_be_refused(case):
    """The contradictions that the manual names."""
    several = case.goal == "pareto" and case.stop in ("target", "patience")
    return several or (case.noisy and case.stop in ("target", "patience"))


def check(case):
    """Returns the result, or None if the case was rightly refused."""
    with tempfile.TemporaryDirectory() as name:
        folder, model = Path(name), Model(case, Path(name))
        try:
            known, trusted = _known(case, folder)
            model.forget()
            options = {"known": known, **_stop_rule(case, model)}
            result = model.run(**options)
        except UsageError:
            if not may_be_refused(case) or model.calls:
                raise
            return None
        _check_truth(model, result, trusted)
        if case.stop != "max_time":
            _check_same_again(model, result, trusted, options)
        return result


def _known(case, folder):
    """What to give as `known`, and the points of it whose values hold."""
    if case.known == "none":
        return None, []
    other = replace(case, seed=case.seed + 1, evals=min(case.evals, 30), algorithm=None, x0=False)
    earlier = Model(other, folder, load=-5.0 if case.known == "stale" else 0.0)
    result = earlier.run(**{} if case.goal == "tell" else {"checkpoint": folder / "earlier"})
    if "evaluations" not in result.tables or not result.nfev:
        return None, []
    if case.known == "stale":  # nothing can check it where the caller evaluates, or where values are noisy
        return (None if case.goal == "tell" or case.noisy else result), []
    if case.known == "table":
        result.evaluations.to_csv(folder / "known.csv", index=False)
    return folder / "known.csv" if case.known == "table" else result, list(earlier.calls)


def _stop_rule(case, model):
    return {
        "max_evals": {},
        "max_iter": {"max_iter": case.seed % 7},
        "patience": {"patience": 1 + case.evals // 4},
        "target": {"target": model.sign * 4.0},
        "callback": {"callback": lambda state: state.nfev >= case.evals // 2},
        "max_time": {"max_time": 0.002 * (1 + case.seed % 40)},
    }[case.stop]


def _rows(model, table):
    columns = [[None if pd.isna(cell) else cell for cell in table[name]] for name in model.space]
    return list(map(list, zip(*columns, strict=True)))


def _check_truth(model, result, trusted, slack=0):
    """Invariant 2. `slack` is how many calls a cut may have wasted."""
    case, calls = model.case, model.calls
    assert result.nfev <= case.evals, "the budget is passed"
    assert result.stop != "max_evals" or result.nfev == case.evals, "the budget is not spent"
    assert result.nfev <= len(calls) <= result.nfev + result.redone + slack, (len(calls), result.nfev, result.redone)
    assert result.redone <= 3 * (case.known != "none") + slack, result.redone
    for point in calls:
        for value, kind in zip(point, model.space.values(), strict=True):
            assert value in kind.options if isinstance(kind, Choice) else kind.low <= value <= kind.high, point
            assert not isinstance(kind, Integer) or value == round(value), point
        assert case.constraint != "kept" or point[0] + point[1] >= 2 - 1e-9, f"{point} breaks keep_feasible"
    if "evaluations" in result.tables and result.nfev:
        table, made = result.evaluations, set(map(tuple, calls))
        stored = table[["fun[0]", "fun[1]"] if case.goal == "pareto" else ["fun"]].to_numpy()
        assert len(table) == result.nfev, "rows are missing"
        for point, values in zip(_rows(model, table), stored.tolist(), strict=True):
            assert tuple(point) in made, f"{point} is recorded, and was not evaluated"
            assert np.isnan(values).all() if model.fails(point) else values == model.fun(point), (point, values)
    sound = [point for point in calls + trusted if not model.fails(point)]
    feasible = np.array(
        [model.fun(point) for point in sound if model.excess(point) < -1e-12 or model.excess(point) == 0]
    )
    if not sound:
        assert not result.success
    elif case.goal == "pareto":
        for point, values in zip(
            _rows(model, result.x if model.named else dict(zip(model.space, result.x.T, strict=True))),
            result.fun,
            strict=True,
        ):
            assert point in sound and (case.noisy or values.tolist() == model.fun(point)), (point, values)
            assert not result.success or model.excess(point) <= 1e-12, f"{point} is not feasible"
            beaten = len(feasible) and ((feasible <= values).all(axis=1) & (feasible < values).any(axis=1)).any()
            assert case.noisy or not beaten, f"{values} is dominated"
        assert len(result.fun) and (result.success or not len(feasible)), result.message
    else:
        point = model.point(result.x)
        assert point in sound, f"the answer {point} was not evaluated, or failed"
        assert result.violation > 0 or model.excess(point) <= 1e-12, f"{point} is not feasible"
        if not case.noisy:
            assert [result.fun] == model.fun(point), (result.fun, model.fun(point))
            assert result.violation == 0 or not len(feasible), "a feasible point was passed over"
            assert (model.sign * feasible >= model.sign * result.fun).all(), "a better point was passed over"
            assert result.stop != "target" or (model.sign * result.fun <= 4 and result.violation == 0)


def _check_same_again(model, whole, trusted, options):
    """Invariant 1: on threads, and cut into two calls."""
    case, slack = model.case, 0
    model.forget()
    options = {**options, "threads": case.threads}
    if case.resume != "none":
        options["checkpoint"], slack = model.folder / "run", 1  # the check of the stored best
        part = 1 + case.seed % max(whole.nfev, 1)
        if case.resume == "more":
            model.run(
                **{
                    **options,
                    "max_evals": min(part, case.evals),
                    "concurrency": [None, 2, case.concurrency][case.seed % 3],
                }
            )
        elif case.resume == "callback" or case.stop == "callback" or case.form in ("program", "compiled"):
            stops, stopped = options.get("callback", lambda state: False), []

            def cut(state):
                stopped.append(stops(state))
                return stopped[-1] or state.nfev >= part

            first = model.run(**{**options, "callback": cut})
            if any(stopped):
                return assert_same(whole, first)
        else:
            model.cut_at, slack = part, part + 1 if case.form == "batched" else 1 + case.threads
            with contextlib.suppress(KeyboardInterrupt):
                model.run(**options)
            model.cut_at = math.inf
    again = model.run(**options)
    _check_truth(model, again, trusted, slack)
    if case.resume != "more":  # a budget or a concurrency shapes the search
        assert_same(whole, again)


if __name__ == "__main__":
    logging.getLogger("islandopt").setLevel(logging.ERROR)
    failed = 0
    for seed in range(*map(int, sys.argv[1:])):
        try:
            started = time.monotonic()
            with contextlib.redirect_stderr(io.StringIO()):
                check(draw(seed))
            if time.monotonic() - started > 10:
                print(f"{time.monotonic() - started:.0f} s: {draw(seed)}", flush=True)
        except Exception:
            failed += 1
            print(draw(seed), traceback.format_exc(limit=-2), sep="\n", flush=True)
        print(f"seed {seed} is done", end="\r", flush=True)
    sys.exit(f"{failed} failed" if failed else 0)
