"""Ctrl-C and SIGTERM, held back to where they cannot tear an island's state.

A signal sets a flag that the driver reads between slices of work. Where the wait may be long and nothing
is half written (in the objective, compiling, waiting for workers) it also raises `KeyboardInterrupt`.
A process that the objective forks gets back the handlers that were there before ours.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from types import FrameType

_HELD = (signal.SIGINT, signal.SIGTERM)
Handler = Callable[[int, FrameType | None], object] | int

_for_children: dict[int, Handler] = {}


class _Thread(threading.local):
    open = False
    caught: int | None = None
    mask: Iterable[int] | None = None  # the blocked signals before a fork that is under way


_thread = _Thread()


class _Interruptible:
    def __enter__(self) -> None:
        if _thread.caught:
            raise KeyboardInterrupt
        _thread.open = True

    def __exit__(self, *exception: object) -> None:
        _thread.open = False


interruptible = _Interruptible()


def caught() -> int | None:
    """The signal that this thread's run received, if any."""
    return _thread.caught


def _handle(number: int, frame: FrameType | None) -> None:
    again = _thread.caught == number == signal.SIGINT
    _thread.caught = number
    if _thread.open or again:
        _thread.open = False
        raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def take_over() -> None:
    """Within `held`, install our handlers again after a library replaced them. Ignored signals stay so."""
    for number in _for_children if _in_main_thread() else ():
        if signal.getsignal(number) not in (signal.SIG_IGN, None):
            signal.signal(number, _handle)


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Hold signals back for the length of a run, which may be nested in another's objective."""
    before = {n: handler for n in _HELD if _in_main_thread() and (handler := signal.getsignal(n)) is not None}
    first = [number for number in before if number not in _for_children]
    _for_children.update({number: before[number] for number in first})
    was_open, _thread.open = _thread.open, False
    take_over()
    try:
        yield
    finally:
        if _handle not in before.values():
            _thread.caught = None
        _thread.open = was_open
        for number, handler in before.items():
            signal.signal(number, handler)
        for number in first:
            _for_children.pop(number, None)


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Hold signals back for a moment, and then pass on the one that came."""
    with held():
        yield
        number = caught()
    if number:
        signal.raise_signal(number)


def die_on_sigterm(clean_up: Callable[[], None]) -> None:
    """For a worker. Ray's handler raises `SystemExit`, which would pass for the objective's own `sys.exit`."""

    def die(number: int, frame: FrameType | None) -> None:
        try:
            clean_up()
        finally:
            os._exit(128 + number)

    if _in_main_thread():
        _for_children[signal.SIGTERM] = signal.SIG_DFL
        signal.signal(signal.SIGTERM, die)


def _before_fork() -> None:
    """Block the signals, or one sent to the new child before it has its handlers back would be lost."""
    if _for_children:
        _thread.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _HELD)


def _after_fork() -> None:
    mask, _thread.mask = _thread.mask, None
    if mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _in_child() -> None:
    while _for_children:
        signal.signal(*_for_children.popitem())
    _thread.open, _thread.caught = False, None
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
