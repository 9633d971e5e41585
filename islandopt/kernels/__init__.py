"""The language that algorithms are written in: phases of small functions that every backend compiles.

A kernel is plain Python in the subset that Numba compiles for both the CPU and CUDA: loops, scalars,
`math`, and indexing of arrays that exist already. It allocates nothing.
"""

from .engine import copy
from .phases import Arrivals, Columns, Evaluate, Island, Leader, Phase, Rows, State, kernel, population
from .random import ISLAND, cauchy, integer, normal, other, stream, uniform
from .ranking import better, gain, rank

__all__ = [
    "ISLAND",
    "Arrivals",
    "Columns",
    "Evaluate",
    "Island",
    "Leader",
    "Phase",
    "Rows",
    "State",
    "better",
    "cauchy",
    "copy",
    "gain",
    "integer",
    "kernel",
    "normal",
    "other",
    "population",
    "rank",
    "stream",
    "uniform",
]
