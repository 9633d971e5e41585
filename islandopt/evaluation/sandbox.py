"""Evaluation in a child process, which can be killed when it hangs: `eval_timeout`."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import IO, Any

import numpy as np

from ..problem.problem import Problem
from ..problem.values import BadValue
from ..support.errors import WorkerError
from ..support.processes import end_descendants, end_process
from ..support.remote_errors import PackedError
from . import shipping
from .evaluations import Details
from .objective import Objective, Reading, Readings
from .per_worker import NotOpened

_CLOSING = 60.0  # seconds that a child gets to close what it opened
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from islandopt.evaluation.sandbox import serve; serve()"


class Sandbox:
    """Stands in for an `Objective`. It keeps one child for each thread, and replaces those that hang or die."""

    def __init__(self, problem: Problem) -> None:
        self._timeout = problem.timeout
        self._payload = pickle.dumps(shipping.bundle(problem, problem))
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()

    def point(self, x: np.ndarray) -> Reading | float:
        return self._call("point", x)

    def batch(self, x: np.ndarray) -> Readings:
        return self._call("batch", x)

    def barred(self, x: np.ndarray, error: str) -> Reading:
        return self._call("barred", x, error)

    def slopes(self, x: np.ndarray, details: Details) -> np.ndarray:
        return self._call("slopes", x, details)

    def _call(self, *question: object) -> Any:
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
                    raise BadValue(f"eval_timeout: the objective does not load in a child process:\n{failure.text}")
                child.loaded = True
            answer = child.ask(question, self._timeout)
        except BaseException:
            self._all.discard(child)
            child.end()
            raise
        self._idle.append(child)
        if isinstance(answer, PackedError):
            raise answer.unpack()
        return answer

    def close(self) -> None:
        try:
            answers = [child.ask(("close",), _CLOSING) for child in self._idle]
        finally:
            for child in list(self._all):
                child.end()
        for answer in answers:
            if isinstance(answer, PackedError):
                raise answer.unpack()


class _Child:
    loaded = False

    def __init__(self) -> None:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen([sys.executable, "-c", _BOOT, *map(str, sys.path)], stdin=pipe, stdout=pipe)
        self._answers: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(self.process.stdout, self._answers), daemon=True).start()

    def ask(self, message: object, timeout: float | None) -> object:
        with contextlib.suppress(BrokenPipeError):
            assert self.process.stdin
            _write(self.process.stdin, message)
        try:
            answer = self._answers.get(timeout=timeout)
        except queue.Empty:
            raise TimeoutError(f"the evaluation timed out: it took longer than eval_timeout={timeout:g} s") from None
        if answer is EOFError:
            raise WorkerError(f"the objective ended its process, with status {self.process.wait()}")
        return answer

    def end(self) -> None:
        end_process(self.process)
        with contextlib.suppress(OSError):
            assert self.process.stdin
            self.process.stdin.close()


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
        end_descendants(os.getpid())
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    objective = None
    while (message := messages.get()) is not EOFError:
        answer: object = None
        try:
            if isinstance(message, bytes):
                objective = _load(message)
            elif isinstance(message, tuple):
                answer = getattr(objective, message[0])(*message[1:])
        except (Exception, SystemExit) as error:
            answer = PackedError(error)
        sys.stdout.flush()
        _write(answers, answer)


def _load(payload: bytes) -> Objective:
    from threadpoolctl import threadpool_limits

    problem, _ = pickle.loads(payload).open()
    threadpool_limits(1, "blas")
    if hasattr(problem.fun, "py_func"):
        import numba

        with contextlib.suppress(Exception):  # a function that does not compile says so when it is called
            point = numba.float64[:, ::1] if problem.batched else numba.float64[::1]
            problem.fun.compile((point, *map(numba.typeof, problem.args)))
    objective = Objective(problem)
    objective.arguments()
    return objective
