"""Judging a case from outside the product: by the calls that its objective noted, and by evaluating again."""

import contextlib
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from islandopt import Choice, Integer, UsageError
from islandopt.testing import assert_same

from .killing import run_until_killed
from .model import Model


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
            _check_again(model, result, trusted, options)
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


def _check_truth(model, result, trusted, slack=0, lost=frozenset()):
    """Invariant 2. `slack` is how many calls a cut may have wasted, and `lost` the points that it took for good."""
    case, calls = model.case, model.calls
    assert result.nfev <= case.evals, "the budget is passed"
    assert result.stop != "max_evals" or result.nfev == case.evals, "the budget is not spent"
    assert result.nfev <= len(calls), f"too few calls: {len(calls)} for {result.nfev} evaluations"
    assert len(calls) <= result.nfev + result.redone + slack, f"too many calls: {len(calls)} for {result.nfev}"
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
    seen = [point for point in sound if tuple(point) not in lost]
    feasible = np.array(
        [model.fun(point) for point in seen if model.excess(point) < -1e-12 or model.excess(point) == 0]
    )
    if not sound or not (seen or result.success):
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


def _check_again(model, whole, trusted, options):
    """On threads, and cut into two calls. The result is true again, and in sync mode it is the same: invariant 1."""
    case, slack, before_cut = model.case, 0, []
    model.forget()
    options = {**options, "threads": case.threads}
    if case.resume != "none":
        options["checkpoint"], slack = model.folder / "run", 1  # the check of the stored best
        part = 1 + case.seed % max(whole.nfev, 1)
        if case.resume == "more":
            concurrency = [None, 2, case.concurrency][case.seed % 3]
            model.run(**{**options, "max_evals": min(part, case.evals), "concurrency": concurrency})
        elif case.resume == "kill":
            run_until_killed(model, options, part)
            before_cut = list(model.calls)
            slack += _at_risk_from_a_kill(model, whole)
        elif case.resume == "callback" or case.stop == "callback" or case.form in ("program", "compiled"):
            stops, stopped = options.get("callback", lambda state: False), []

            def cut(state):
                stopped.append(stops(state))
                return stopped[-1] or state.nfev >= part

            first = model.run(**{**options, "callback": cut})
            if any(stopped):
                _check_truth(model, first, trusted)
                return _check_same(case, whole, first)
        else:
            model.cut_at, slack = part, part + 1 if case.form == "batched" else 1 + case.threads
            with contextlib.suppress(KeyboardInterrupt):
                model.run(**options)
            model.cut_at, before_cut = math.inf, list(model.calls)
    again = model.run(**options)
    _check_truth(model, again, trusted, slack, _lost(model, again, before_cut))
    if case.resume == "kill":
        # Known points are checked a second time if the kill came before the first checkpoint.
        wasted = len(model.calls) - again.nfev - 2 * whole.redone
        assert wasted <= slack, f"the kill wasted {wasted} calls, and may waste {slack}"
    return _check_same(case, whole, again)


def _check_same(case, whole, again):
    if case.mode == "sync" and case.resume != "more":  # a budget or a concurrency shapes the search
        assert_same(whole, again)


def _at_risk_from_a_kill(model, whole):
    """How many calls the manual lets a kill lose: those that are running, if the run records its evaluations."""
    if "evaluations" not in whole.tables:
        return len(model.calls)
    return 1 if model.case.goal == "tell" else model.case.threads * model.largest_batch


def _lost(model, result, before_cut):
    """What a cut wasted is evaluated again in sync mode. In async mode the resumed run may ask for other points."""
    if model.case.mode == "sync":
        return set()
    recorded = _rows(model, result.evaluations) if "evaluations" in result.tables and result.nfev else []
    return set(map(tuple, before_cut)) - set(map(tuple, recorded))
