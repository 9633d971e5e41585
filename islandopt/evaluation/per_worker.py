"""Something that each worker opens for itself."""

import contextlib
import reprlib
from collections.abc import Callable
from dataclasses import dataclass

from ..support.describe import text
from ..support.errors import UsageError, WorkerError


class NotOpened(WorkerError):
    """No point is to blame, so `on_error="skip"` does not hide it."""


@dataclass(frozen=True)
class PerWorker:
    """In `args`, it stands for what `factory()` returns: a solver, a licence, or a large model.

    That is made once in each process that evaluates, before its first point, and shared by its threads. At the end
    of the run it is passed to `close`. Without one, a context manager is entered and left, and anything else that
    has a `close` method is closed.
    """

    factory: Callable[[], object]
    close: Callable[[object], object] | None = None

    def __post_init__(self) -> None:
        for name, value in ("factory", self.factory), ("close", self.close or print):
            if not callable(value):
                raise UsageError(f"PerWorker: {name} must be a function, not {reprlib.repr(value)}")

    def open(self, cleanup: contextlib.ExitStack) -> object:
        try:
            made = self.factory()
            if self.close is None and isinstance(made, contextlib.AbstractContextManager):
                entered = cleanup.enter_context(made)
                return made if entered is None else entered
        except (Exception, SystemExit) as error:
            raise NotOpened(f"PerWorker({text(self.factory)}) could not be opened: {error!r}") from error
        if self.close:
            cleanup.callback(self.close, made)
        elif callable(close := getattr(made, "close", None)):
            cleanup.callback(close)
        return made
