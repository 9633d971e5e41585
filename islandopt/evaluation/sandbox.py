"""Evaluation in a child process, which can be killed when it hangs, and whose crash is only an error."""

import contextlib
import copy
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any

import numpy as np

from ..problem.problem import Problem
from ..problem.values import BadValue
from ..support import families, processes
from ..support.errors import WorkerError
from ..support.remote_errors import PackedError
from ..trials.evaluations import Details
from . import shipping
from .objective import Objective, Reading, Readings
from .per_worker import NotOpened

_CLOSING = 60.0  # seconds that a child gets to close what it opened
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from islandopt.evaluation.sandbox import serve; serve()"


class Sandbox:
    """Stands in for an `Objective`. It keeps one child for each thread, and replaces those that hang or die."""

    def __init__(self, problem: Problem) -> None:
        self._timeout, self._blas_threads = problem.timeout, problem.blas_threads
        self._payload = pickle.dumps(shipping.bundle(problem, problem))
        self._library = problem.space.library
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()
        self._depth = 0

    def at(self, depth: int) -> "Sandbox":
        """The same children, at another level."""
        other = copy.copy(self)
        other._depth = depth
        return other

    def point(self, x: np.ndarray) -> Reading | float:
        return self._call("point", x)

    def batch(self, x: np.ndarray) -> Readings:
        return self._call("batch", x)

    def without_value(self, x: np.ndarray, error: str) -> Reading:
        return self._call("without_value", x, error)

    def jacobian(self, x: np.ndarray, details: Details) -> np.ndarray:
        return self._call("jacobian", x, details)

    def _call(self, method: str, x: np.ndarray, *more: object) -> Any:
        question = self._library.of(x), self._depth, method, x, *more
        try:
            child = self._idle.pop()
        except IndexError:
            child = _Child()
        self._all.add(child)
        try:
            if not child.loaded:  # starting and compiling do not count against the limit
                if isinstance(failure := child.ask(self._payload, None), PackedError):
                    if isinstance(error := failure.unpack(), NotOpened):
                        raise error
                    why = "blas_threads needs beside threads" if self._blas_threads > 1 else "its crashes need"
                    why = "eval_timeout needs" if self._timeout else why
                    raise BadValue(f"the objective does not load in the child process that {why}:\n{failure.text}")
                child.loaded = True
            answer = child.ask(question, self._timeout)
        except BaseException:
            self._all.discard(child)
            _end([child])
            raise
        self._idle.append(child)
        if isinstance(answer, PackedError):
            raise answer.unpack()
        return answer

    def close(self) -> None:
        try:
            answers = [child.ask(({}, 0, "close"), _CLOSING) for child in self._idle]
        finally:
            _end(list(self._all))
        for answer in answers:
            if isinstance(answer, PackedError):
                raise answer.unpack()


class _Child(processes.Child):
    loaded = False

    def __init__(self) -> None:
        super().__init__()
        words = [sys.executable, "-c", _BOOT, *map(str, sys.path)]
        process = self.start(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdin
        self.questions = process.stdin
        self._answers: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(process.stdout, self._answers), daemon=True).start()

    def ask(self, message: object, timeout: float | None) -> object:
        with contextlib.suppress(BrokenPipeError):
            _write(self.questions, message)
        deadline = time.monotonic() + (timeout or math.inf)
        while (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(queue.Empty):
                if (answer := self._answers.get(timeout=min(left, processes.WAKE_EVERY))) is EOFError:
                    raise WorkerError(f"the objective's process {processes.ending(self.wait(None))}")
                return answer
        raise TimeoutError(f"the evaluation timed out: it took longer than eval_timeout={timeout:g} s")


def _end(children: list[_Child]) -> None:
    processes.end_all(children)
    for child in children:
        with contextlib.suppress(OSError):
            child.questions.close()


def _write(file: IO[bytes], message: object) -> None:
    pickle.dump(message, file)
    file.flush()


def _read(file: IO[bytes], messages: queue.SimpleQueue) -> None:
    with file, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(file))
    messages.put(EOFError)


def serve() -> None:
    """The child. It ends when its parent does, even in the middle of an evaluation."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the objective prints must not mix with the answers
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    messages: queue.SimpleQueue[object] = queue.SimpleQueue()

    def listen() -> None:
        _read(questions, messages)
        families.end([os.environ[families.MARKS].split()[-1]], [os.getpid()])
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    objective = None
    while (message := messages.get()) is not EOFError:
        answer: object = None
        try:
            if isinstance(message, bytes):
                objective = _load(message)
            elif isinstance(message, tuple) and objective:
                genomes, depth, method, *arguments = message
                objective.problem.space.library.update(genomes)
                answer = getattr(objective.at(depth) if depth else objective, method)(*arguments)
        except (Exception, SystemExit) as error:
            answer = PackedError(error)
        sys.stdout.flush()
        _write(answers, answer)


def _load(payload: bytes) -> Objective:
    from threadpoolctl import threadpool_limits

    problem, _ = pickle.loads(payload).open()
    threadpool_limits(problem.blas_threads, "blas")
    if hasattr(problem.fun, "py_func"):
        import numba

        with contextlib.suppress(Exception):  # a function that does not compile says so when it is called
            point = numba.float64[:, ::1] if problem.batched else numba.float64[::1]
            point = numba.from_dtype(problem.record) if problem.record else point
            problem.fun.compile((point, *map(numba.typeof, problem.args)))
    objective = Objective(problem)
    objective.arguments()
    return objective
