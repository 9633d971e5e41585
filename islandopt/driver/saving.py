"""Writing a run's checkpoints."""

from ..evaluation.evaluations import Evaluations
from ..evaluation.programs import homes
from ..evaluation.programs.command import Command
from ..executors import Executor
from ..storage import journal, schema
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import store_islands, store_order, store_pipeline
from . import answer
from .fingerprint import Fingerprint
from .state import RunState


class Saver:
    def __init__(self, state: RunState, folder: CheckpointFolder) -> None:
        self._state, self.folder, self.fingerprint = state, folder, Fingerprint(state.plan.problem)
        self._known_lines: tuple[Evaluations | None, list[str] | None] = None, None  # they are encoded once
        if state.setup.most_listed:
            state.journal = journal.Journal(folder.folder, state.plan.problem.space, folder.require_held)
        if isinstance(fun := state.plan.problem.fun, Command) and fun.home:
            homes.remember(fun.home, folder.folder)

    @property
    def due(self) -> bool:
        return self.folder.due

    def write(self, executor: Executor, stop: str, strict: bool = False) -> None:
        """The journal goes first, so that it has every evaluation that a checkpoint counts."""
        if self._state.journal:
            self._state.journal.write(sync=True)
        if not self._state.torn:
            self.folder.write(lambda: self._checkpoint(executor, stop), strict)

    def _checkpoint(self, executor: Executor, stop: str) -> schema.Checkpoint:
        state, saved = self._state, executor.save(final=stop != "running")
        if state.known is not None and self._known_lines[0] is not state.known:
            lines = [journal.encode(state.known, state.plan.problem.space)] if state.known else []
            self._known_lines = state.known, lines
        unlisted = state.plan.pipelined and not state.journal and state.log.count
        return schema.Checkpoint(
            result=schema.Result(**answer.result(state, stop, with_evaluations=False).content()),
            identity=state.setup.identity(state.plan.stage),
            objective=self.fingerprint.entries(),
            max_evals=state.budget.max_evals,
            max_iter=state.budget.max_iter,
            search=state.setup.search.spec,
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
            unlisted=[journal.encode(state.log.own(), state.plan.problem.space)] if unlisted else [],
            constrained=state.archipelago.constrained,
            known_constraints=list(state.probed) if state.probed else None,
            handed_out=state.handed_out,
            front=state.front.store() if state.front else None,
            known=self._known_lines[1],
        )
