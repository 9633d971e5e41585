"""Writing a run's checkpoints."""

from collections.abc import Callable

from ..evaluation.programs import homes
from ..evaluation.programs.command import Command
from ..islands.snapshots import SavedIslands
from ..storage import ledger, schema
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import store_islands, store_order, store_pipeline
from ..trials.evaluations import Evaluations
from . import answer
from .fingerprint import Fingerprint
from .state import RunState

Save = Callable[[bool], SavedIslands]  # It gives an engine's islands. With True, no snapshot may be old.


class Saver:
    def __init__(self, state: RunState, folder: CheckpointFolder) -> None:
        self._state, self.folder, self.fingerprint = state, folder, Fingerprint(state.plan.problem)
        self._known_lines: tuple[Evaluations | None, list[str] | None] = None, None  # they are encoded once
        self._stage, self._serial = state.plan.stage if folder.saved else None, 0  # of the latest checkpoint
        if state.setup.most_listed:
            state.ledger_file = ledger.LedgerFile(folder.folder, state.plan.problem.space, folder.require_held)
        if isinstance(fun := state.plan.problem.fun, Command) and fun.home:
            homes.remember(fun.home, folder.folder)

    @property
    def needed(self) -> bool:
        """Whether the next evaluations could not be replayed from the latest checkpoint.

        It must have the run's seed and the islands of this stage; and for the epoch engine, their orders.
        """
        state = self._state
        return state.plan.stage is not self._stage or (state.serial != self._serial and state.costly)

    def write(self, save: Save, stop: str, strict: bool = False) -> None:
        """The ledger goes first, so that it has every evaluation that a checkpoint counts."""
        state = self._state
        if state.ledger_file:
            state.ledger_file.write(sync=True)
        if not state.torn:
            self.folder.write(lambda: self._checkpoint(save(stop != "running"), stop), strict)
        self._stage, self._serial = state.plan.stage, state.serial

    def _checkpoint(self, saved: SavedIslands, stop: str) -> schema.Checkpoint:
        state = self._state
        if state.known is not None and self._known_lines[0] is not state.known:
            lines = [ledger.encode(state.known, state.plan.problem.space)] if state.known else []
            self._known_lines = state.known, lines
        space, unlisted = state.plan.problem.space, list[str]()
        if state.plan.pipelined and not state.ledger_file:
            unlisted += [ledger.encode_genomes(space.library.texts)] if space.library.texts else []
            unlisted += [ledger.encode(state.ledger.own(), space)] if state.ledger.count else []
        return schema.Checkpoint(
            result=schema.Result(**answer.result(state, stop, with_evaluations=False).content()),
            identity=state.setup.identity(state.plan.stage),
            objective=self.fingerprint.entries(),
            max_evals=state.budget.max_evals,
            max_iter=state.budget.max_iter,
            search=state.lineup.spec,
            stage=state.plan.stage.start,
            gain=state.gain,
            default_budget=state.budget.by_default,
            serial=state.serial,
            recorded=state.recorded,
            archipelago=state.archipelago.store(),
            router=state.router.store(),
            history=state.history.store(),
            migrations=state.migrations.store(),
            pacing=state.pacing.store(),
            islands=store_islands(saved),
            orders=list(map(store_order, saved.orders)),
            pipeline=store_pipeline(saved.pipeline) if saved.pipeline else None,
            unlisted=unlisted,
            constrained=state.archipelago.constrained,
            known_constraints=list(state.probed) if state.probed else None,
            proposals=state.proposals,
            forgotten=sorted(map(list, state.ledger.forgotten)),
            front=state.front.store() if state.front else None,
            known=self._known_lines[1],
        )
