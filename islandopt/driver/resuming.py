"""Whether a stored run is the one that a call asks for, and whether its best still has its value."""

import logging
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ..evaluation.requests import Request, Scored
from ..islands.snapshots import SavedIslands
from ..kernels.records import Scores
from ..storage import schema
from ..storage.islands import load_islands
from ..support import Plain
from ..support.errors import CheckpointError
from .state import RunState

log = logging.getLogger("islandopt")


def differences(stored: Mapping[str, Plain], given: Mapping[str, Plain], prefix: str = "") -> list[str]:
    found = []
    for name in {**stored, **given}:
        old, new = stored.get(name, "absent"), given.get(name, "absent")
        if isinstance(old, dict) and isinstance(new, dict):
            found += differences(old, new, f"{name} of ")
        elif old != new:
            found.append(f"{prefix}{name} was {str(old)[:200]}, and is now {str(new)[:200]}")
    return found


def refuse(found: list[str]) -> None:
    if found:
        more = f"; and {len(found) - 3} more" if len(found) > 3 else ""
        raise CheckpointError(
            f"the checkpoint is from a different run: {'; '.join(found[:3])}{more}. "
            "Repeat the earlier call, or use a new directory"
        )


def take_up(state: RunState, stored: schema.Checkpoint) -> SavedIslands:
    """Bring `state` to where the stored run stands, and return its islands; or refuse it."""
    refuse(differences(stored.identity, state.setup.identity) + _lowered_limits(state, stored))
    state.restore(stored)
    saved, archipelago = load_islands(stored, state.plan.algorithms), state.archipelago
    limits = (stored.max_evals, state.budget.max_evals), (stored.max_iter, state.budget.max_iter)
    newly_limited = any(old is None and new is not None for old, new in limits)
    if newly_limited or (state.pacing.portfolio and not stored.pacing.portfolio):
        # Its shares and its open order were set under other rules: end that order here, and share out what is left.
        state.pacing.reserve(archipelago.counters.nfev)
        state.pacing.until = min(state.pacing.until, state.budget.iterations)
        archipelago.quota[:] = archipelago.counters.nfev
        saved.cap(archipelago.serial, archipelago.quota)
    state.losses.redone += saved.behind(archipelago.counters.nfev, np.arange(len(archipelago)))
    return saved


def _lowered_limits(state: RunState, stored: schema.Checkpoint) -> list[str]:
    found, budget = [], state.budget
    for name, old, new, made in (
        ("max_evals", stored.max_evals, budget.evals, stored.result.nfev),
        ("max_iter", stored.max_iter, budget.iterations, stored.result.nit),
    ):
        if old is not None and new < old:
            found.append(f"{name} was {old}, and may not fall to {new}")
        elif new < made:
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


def recheck(evaluate: Callable[[Request], Scored], x: np.ndarray, best: Scores, sign: float, changes: list[str]) -> str:
    """Evaluate the stored best `x` again. If it has another value, refuse where `changes` were seen, and else say so.

    A change that leaves that value passes, so that a user can mend the bug that ended a run.
    """
    scored = evaluate(Request(0, np.array([-1]), x[None]))
    if isinstance(scored.error, KeyboardInterrupt):
        raise scored.error
    if len(scored.scores) and np.allclose(scored.scores.array[0], best.array, rtol=1e-12, atol=0):
        return ""
    now = _in_words(scored.scores[0], sign) if len(scored.scores) else f"an error ({scored.error!r})"
    values = f"{now}, not the stored {_in_words(best, sign)}"
    if changes:
        refuse(
            [
                f"the objective or a constraint gives another value at the best point ({values}), and {changes[0]}",
                *changes[1:],
            ]
        )
    return f"the objective now gives {values}, at the stored best point"


def warn(warning: str) -> None:
    if warning:
        log.warning(
            "%s. If it or its data has changed, the stored values are out of date: start afresh. If it is noisy, "
            "recheck=False (--no-recheck) turns this check off",
            warning,
        )


def _in_words(score: Scores, sign: float) -> str:
    if not np.isfinite(score.value):
        return "a failed point"
    values = ", ".join(f"{sign * value:.15g}" for value in score.values)
    return values + (f" with a violation of {score.violation:.15g}" if score.violation else "")
