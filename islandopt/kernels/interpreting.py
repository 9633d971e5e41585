"""Running the islands' bookkeeping in Python, which gives the same bits as compiled code.

Compiling it takes two seconds, and even loading Numba and the cached code a fifth of a second. A short run would never
repay that. Many short runs would, so a process has one allowance for them all.
"""

import numpy as np

from .phases import Function

_allowance = 150_000  # steps, of under a microsecond each


def take_allowance(evaluations: int, dim: int, population: int) -> bool:
    """Whether what is left of it covers such a run. An evaluation takes a step for each variable and each member."""
    global _allowance
    if covered := (steps := evaluations * (dim + population)) <= _allowance:
        _allowance -= steps
    return covered


def entry(function: Function, *example: object) -> Function:
    """In place of `compiler.entry`. Like compiled code, the result is silent about overflow."""

    def silently(*arguments: object) -> object:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return silently  # type: ignore[return-value]
