"""A connection through Ray Client can be lost. The next call of Ray's would then start a new Ray on this machine."""

import contextlib
from collections.abc import Callable, Iterator

import ray

from ...support.errors import WorkerError
from . import internals

_LOST = "the connection to the Ray cluster was lost; with checkpoint=, the same call continues the run"


@contextlib.contextmanager
def required() -> Iterator[None]:
    """Around calls of Ray's that the run cannot do without."""
    if not ray.is_initialized():
        raise WorkerError(_LOST)
    try:
        yield
    except ray.exceptions.RayError:
        raise
    except Exception as error:  # Ray Client has no class of its own for this
        if not ray.is_initialized() or (isinstance(error, ConnectionError) and internals.through_client()):
            raise WorkerError(_LOST) from error
        raise


def attempt(call: Callable[[], object]) -> None:
    """For a call that the run can do without, as when it shows its progress or tidies up."""
    with contextlib.suppress(ray.exceptions.RayError, WorkerError), required():
        call()
