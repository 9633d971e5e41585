"""Drawing, moving and crossing whole points in compiled code, by the kernels of each variable's kind.

The box says which coordinates form one variable, its *block*. Each entry of an array of numbers is a block of its own.
"""

import math

import numpy as np

from ...kernels import kernel, normal, uniform
from ...kernels import layout as at
from ...kernels.engine import clip
from ...kernels.random import Key, fold
from . import arrays, genome, permutation, subset
from .base import IN_PYTHON, NUMBER, ORDER, SUBSET, SYMBOLS
from .move import ANY, CHANGES, HEAD, MOST_FIXED, A

_DECADES = 3.0  # An unguided step of a number is up to so many powers of ten shorter than the longest.
_LONGEST_STEP = 0.3  # box widths
_BLEND = 0.4  # A crossed number may lie beyond its parents by this share of their distance.
_FURTHER = 0.3  # the chance of each further mutation


def move_length(dim: int) -> int:
    return HEAD + MOST_FIXED + dim


@kernel
def values_of(box: np.ndarray, j: int) -> int:
    """How many values a whole coordinate has."""
    return round(box[at.HIGH, j]) - round(box[at.LOW, j]) + 1


@kernel
def pick(box: np.ndarray, chance: float) -> int:
    """The first coordinate of a block that can change, by their shares; -1 if there is none."""
    j = int(np.searchsorted(box[at.SHARE], chance))
    return j if j < box.shape[1] else -1


@kernel
def scatter(x: np.ndarray, box: np.ndarray, start_box: np.ndarray, r: Key) -> None:
    """A point at random."""
    for j in range(len(x)):
        x[j] = start_box[0, j] + uniform(r, j) * (start_box[1, j] - start_box[0, j])
        x[j] = np.rint(x[j]) if box[at.INTEGER, j] else x[j]
    j = 0
    while j < len(x):
        kind, end = box[at.KIND, j], int(box[at.END, j])
        if kind == ORDER:
            permutation.scatter(x[j:end], fold(r, j))
        elif kind == SUBSET:
            subset.scatter(x[j:end], values_of(box, j), fold(r, j))
        j = end


@kernel
def families(box: np.ndarray, j: int) -> int:
    """How many sorts of move the block at `j` has."""
    kind = box[at.KIND, j]
    return ANY if kind == ORDER else arrays.FAMILIES if kind == SYMBOLS and box[at.END, j] > j + 1 else 1


@kernel
def draw(x: np.ndarray, box: np.ndarray, j: int, family: int, reach: float, r: Key, move: np.ndarray) -> None:
    """A move of the block at `j`. `reach` is a number's usual step in box widths."""
    kind, block = box[at.KIND, j], x[j : int(box[at.END, j])]
    move[CHANGES] = 0.0
    if kind == ORDER:
        permutation.draw(block, family, r, move)
    elif kind == SUBSET:
        subset.draw(block, values_of(box, j), r, move)
    elif kind == SYMBOLS:
        arrays.draw(block, values_of(box, j), family, r, move)
    elif kind == IN_PYTHON:
        genome.draw(r, move)
    else:
        move[A] = _stepped(x[j], box, j, reach * normal(r, 0))


@kernel
def _stepped(value: float, box: np.ndarray, j: int, step: float) -> float:
    """A whole number moves by 1 at least. From a bound, the step goes inward."""
    low, high, step = box[at.LOW, j], box[at.HIGH, j], step * (box[at.HIGH, j] - box[at.LOW, j])
    if box[at.INTEGER, j]:
        low, high, step = np.rint(low), np.rint(high), math.copysign(math.ceil(abs(step)), step)
    moved = clip(value + step, low, high)
    return moved if moved != value else clip(value - step, low, high)


@kernel
def apply(x: np.ndarray, box: np.ndarray, j: int, move: np.ndarray) -> None:
    kind, block = box[at.KIND, j], x[j : int(box[at.END, j])]
    if kind == ORDER:
        permutation.apply(block, move)
    elif kind == SUBSET:
        subset.apply(block, move)
    elif kind == SYMBOLS:
        arrays.apply(block, move)
    elif kind == IN_PYTHON:
        genome.apply(block, move)
    else:
        x[j] = move[A]


@kernel
def any_reach(chance: float) -> float:
    return _LONGEST_STEP * 10.0 ** (-_DECADES * chance)


@kernel
def mutate(x: np.ndarray, box: np.ndarray, family: int, r: Key, move: np.ndarray) -> None:
    """One move, and now and then more. `family` is for orders; else the first sort of move is the likeliest."""
    made = 0
    while made == 0 or uniform(r, 3 * made) < _FURTHER:
        j = pick(box, uniform(r, 3 * made + 1))
        if j >= 0:
            chance, own = uniform(r, 3 * made + 2), box[at.KIND, j] == ORDER
            sort = family if own and family != ANY else int(families(box, j) * (chance if own else chance**3))
            draw(x, box, j, sort, any_reach(chance), fold(r, made), move)
            apply(x, box, j, move)
        made += 1


@kernel
def cross(x: np.ndarray, mate: np.ndarray, box: np.ndarray, family: int, r: Key, marks: np.ndarray) -> None:
    """Make `x` a child of itself and `mate`. Its numbers lie near the line through theirs. `marks` is overwritten."""
    j, along = 0, (1 + 2 * _BLEND) * uniform(r, 0) - _BLEND
    while j < len(x):
        kind, end = box[at.KIND, j], int(box[at.END, j])
        if kind == ORDER:
            permutation.cross(x[j:end], mate[j:end], family, fold(r, j), marks)
        elif kind == SUBSET:
            subset.cross(x[j:end], mate[j:end], fold(r, j))
        elif kind == IN_PYTHON:
            genome.cross(x[j:end], mate[j:end], fold(r, j))
        elif kind != NUMBER:
            arrays.cross(x[j:end], mate[j:end], fold(r, j))
        else:
            blend = x[j] + (along + _BLEND * normal(r, 1 + 2 * j)) * (mate[j] - x[j])
            blend = clip(blend, box[at.LOW, j], box[at.HIGH, j])
            x[j] = np.rint(blend) if box[at.INTEGER, j] else blend
        j = end


def vary_rows(x: np.ndarray, mates: np.ndarray, box: np.ndarray, seed: int, move: np.ndarray) -> None:
    """The entry point for Python: cross each row with its mate, or if there are no mates, mutate it."""
    for i in range(len(x)):
        if len(mates):
            cross(x[i], mates[i], box, ANY, fold(np.uint64(seed), i), move)
        else:
            mutate(x[i], box, ANY, fold(np.uint64(seed), i), move)
