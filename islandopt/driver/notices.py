"""What a user is told at the end of a run: why it failed, and what seemed amiss."""

import logging

from ..results.tables import (
    DESIGNS,
)
from ..support.errors import CommandError, IslandoptError
from .answer import cost_doubts
from .state import RunState

log = logging.getLogger("islandopt")

_LONGEST_CRASH = 10_000  # characters


def notice_costs(state: RunState) -> None:
    for doubt in cost_doubts(state):
        log.warning("%s. With truer costs, a new run would share its budget better", doubt)


def notice_noise(state: RunState) -> None:
    """Say so if a point that was evaluated twice had two values."""
    repeats_on_purpose = state.plan.noisy or DESIGNS in state.setup.circumstances
    if not (repeats_on_purpose or state.plan.problem.fidelity) and (pair := state.ledger.differing_repeat()):
        a, b = (state.plan.problem.sign * value for value in pair)
        state.notes.append(f"the objective gave both {a:.9g} and {b:.9g} at one point")
        log.warning("%s, so fun may be a lucky draw. If it is noisy, set noisy=True (--noisy)", state.notes[-1])


def notice_idle_strategies(state: RunState) -> None:
    """Say so if a strategy of the user's was never called, or is delayed beyond the end."""
    router = state.router
    if state.setup.lineup.given_strategies and state.setup.names_strategies:
        for name, every, delay, called in zip(
            router.names, router.periods, router.delays, router.ever_called, strict=True
        ):
            if not called:
                due = f"it was first due after about {every * state.pacing.evals_an_iteration:,} evaluations"
                state.notes.append(f"the strategy {name} was never called: {due}")
                log.warning("%s. Raise the budget%s", state.notes[-1], ", or lower its `every`" * (every > 1))
            elif delay and router.called < every + delay:
                state.notes.append(f"no move of the strategy {name} has arrived: they take {delay} iterations")
                log.warning("%s. Raise the budget, or shorten its delay", state.notes[-1])


def note_crash(state: RunState, error: BaseException | None) -> None:
    """For the page: the error in its own words, with the notes that it has been given."""
    words = str(error) if isinstance(error, IslandoptError) else f"{type(error).__name__}: {error}"
    lines = [words, *getattr(error, "__notes__", ())] if error else [state.complaint]
    state.crash = "\n".join(lines)[:_LONGEST_CRASH].encode(errors="replace").decode()


def explain_failure(state: RunState, error: BaseException | None) -> None:
    """Say why a run stopped whose points all raise, and where a failing program's directory is kept."""
    if error is not None and not isinstance(error, CommandError):
        return
    directory = state.directories.failure()
    kept = f"its directory is kept: {directory}" if directory else ""
    if error is None:
        state.notes.append(f"each point so far ended in an error, the first in this one: {state.complaint}")
        state.notes += [kept] if kept else []
        log.warning("the run is stopped, as %s", "\n".join(state.notes[-1 - bool(kept) :]))
    else:
        error.directory = directory
        error.add_note(f"islandopt: {kept + '. ' if kept else ''}To go on past such points, set on_error to skip")
