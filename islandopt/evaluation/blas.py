"""The threads of BLAS: one for our own sums, and `blas_threads` for the objective's.

A threaded BLAS sums in an order that depends on its thread count, which would differ between workers.
"""

import contextlib
import sys

from threadpoolctl import ThreadpoolController, threadpool_limits


def one_thread() -> contextlib.AbstractContextManager[object]:
    """It applies from this call on, and until it is left."""
    import scipy.linalg  # noqa: F401 (only a BLAS that is loaded can be limited)

    return threadpool_limits(1, "blas")


class ObjectiveThreads:
    """The count holds for a whole process, so nothing else may compute there meanwhile."""

    def __init__(self, threads: int) -> None:
        self._threads, self._modules = threads, 0

    def granted(self) -> contextlib.AbstractContextManager[object]:
        if self._modules != len(sys.modules):  # an import may have brought another BLAS, and looking takes milliseconds
            self._modules, self._libraries = len(sys.modules), ThreadpoolController()
        return self._libraries.limit(limits=self._threads, user_api="blas")
