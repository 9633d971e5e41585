"""Whether a stored run is the one that a call asks for, and whether its best still has its value."""

import logging
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ..evaluation.requests import Request, Scored
from ..kernels.records import Scores
from ..search.budget import Budget
from ..storage import schema
from ..support import Plain
from ..support.errors import DifferentRun
from ..trials.evaluations import Details

log = logging.getLogger("islandopt")


def differences(stored: Mapping[str, Plain], given: Mapping[str, Plain], prefix: str = "") -> list[str]:
    found = []
    for name in {**stored, **given}:
        old, new = stored.get(name, "absent"), given.get(name, "absent")
        if isinstance(old, dict) and isinstance(new, dict):
            found += differences(old, new, f"{name} of " if name == "bounds" else f"in {name}, ")
        elif old != new:
            found.append(f"{prefix}{name} was {str(old)[:200]}, and is now {str(new)[:200]}")
    return found


def refuse(found: list[str], verdict: str = "the checkpoint is from a different run", reusable: bool = True) -> None:
    if found:
        more = f"; and {len(found) - 3} more" if len(found) > 3 else ""
        reuse = ", with this one as `known` to reuse what was paid for" * reusable
        raise DifferentRun(
            f"{verdict}: {'; '.join(found[:3])}{more}. Repeat the earlier call, or use a new directory{reuse}"
        )


def lowered_limits(budget: Budget, stored: schema.Checkpoint, begun: int) -> list[str]:
    """A limit that is as it was stands, even if evaluations that were forgotten and brought back have passed it."""
    found = []
    for name, old, new, made in (
        ("max_evals", None if stored.default_budget else stored.max_evals, budget.max_evals or math.inf, begun),
        ("max_iter", stored.max_iter, budget.iterations, stored.result.nit),
    ):
        if old is not None and new < old:
            found.append(f"{name} was {old}, and may not fall to {new}")
        elif new < made and new != old:
            found.append(f"{name} is {new}, but the run has already got to {made}")
    return found


def announce(what: str, folder: Path, finished: bool, where: str) -> None:
    """Always said, as some changes to an objective cannot be seen."""
    news = f"the {what} in {folder} was already finished" if finished else f"continuing the {what} in {folder}"
    print(
        f"islandopt: {news} ({where}). To start afresh, delete that folder or name another.",
        file=sys.stderr,
        flush=True,
    )


def objective_changes(stored: Mapping[str, str], given: Mapping[str, str]) -> list[str]:
    return differences(stored, {name: text for name, text in given.items() if name in stored})


def recheck(
    evaluate: Callable[[Request], Scored],
    x: np.ndarray,
    best: Scores,
    details: Details | None,
    sign: float,
    changes: list[str],
) -> str:
    """Evaluate the stored best `x` again. If it has another value, refuse where `changes` were seen, and else say so.

    A change that leaves that value passes, so that a user can mend the bug that ended a run.
    """
    scored = evaluate(Request(0, np.array([-1]), x[None]))
    if isinstance(scored.error, KeyboardInterrupt):
        raise scored.error
    if not len(scored.scores):
        values = f"an error ({scored.error!r}), not the stored {in_words(best, sign)}"
    elif not _same(scored.scores.array[0], best.array):
        values = f"{in_words(scored.scores[0], sign)}, not the stored {in_words(best, sign)}"
    else:
        old, new = ({**d.constraints, **d.equalities} if d else {} for d in (details, (scored.details or [None])[0]))
        name = next((name for name in old if not _same(new.get(name, math.nan), old[name])), None)
        if name is None:
            return ""
        values = f"{new.get(name, math.nan):.15g} for `{name}`, not the stored {old[name]:.15g}"
    if changes:
        problem = f"the objective or a constraint gives another value at the best point ({values})"
        refuse([f"{problem}, and {changes[0]}", *changes[1:]])
    return f"the objective now gives {values}, at the stored best point"


def _same(a: np.ndarray | float, b: np.ndarray | float) -> bool:
    return np.allclose(a, b, rtol=1e-12, atol=0)


def warn(warning: str) -> None:
    if warning:
        log.warning(
            "%s. If it or its data has changed, the stored values are out of date: start afresh. If it is noisy, "
            "start afresh with noisy=True (--noisy), or turn this check off with recheck=False (--no-recheck)",
            warning,
        )


def in_words(score: Scores, sign: float) -> str:
    if not np.isfinite(score.value):
        return "a failed point"
    values = ", ".join(f"{sign * value:.15g}" for value in score.values)
    return values + (f" with a violation of {score.violation:.15g}" if score.violation else "")
