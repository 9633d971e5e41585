"""Counter-based random numbers: a draw is a hash of (seed, island, iteration, phase, row, draw).

All but the last are folded into a 64-bit key, each by the output function of SplitMix64. The draw then
goes through a 32-bit xor-shift-multiply hash under that key, which is the part that row loops repeat.
"""

import math
from typing import TypeAlias

import numpy as np

from .phases import State, kernel

Key: TypeAlias = np.uint64
Word: TypeAlias = np.uint32

ISLAND = 2**40  # the row number of draws that all rows of an island share

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@kernel
def fold(key: Key, counter: int) -> Key:
    """The 64 bits at position `counter` of the sequence that `key` names."""
    z = key + np.uint64(counter + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@kernel
def stream(s: State, row: int) -> Key:
    """The key of one row's draws in this phase."""
    return fold(s.key, row)


@kernel
def times(a: Word, b: Word) -> Word:
    return np.uint32(a * b)


@kernel
def plus(a: Word, b: Word) -> Word:
    return np.uint32(a + b)


@kernel
def xor(a: Word, b: Word) -> Word:
    return np.uint32(a ^ b)


@kernel
def shifted(a: Word, b: Word) -> Word:
    return np.uint32(a >> b)


@kernel
def bits(key: Key, draw: int) -> Word:
    """32 random bits, in arithmetic that stays 32 bits wide, as only that multiplies quickly in vectors."""
    z = plus(np.uint32(key & np.uint64(0xFFFFFFFF)), times(np.uint32(draw), np.uint32(0x9E3779B9)))
    z = xor(times(xor(z, shifted(z, np.uint32(16))), np.uint32(0x21F0AAAD)), np.uint32(key >> np.uint64(32)))
    z = times(xor(z, shifted(z, np.uint32(15))), np.uint32(0x735A2D97))
    return xor(z, shifted(z, np.uint32(15)))


@kernel
def uniform(key: Key, draw: int) -> float:
    """Uniform on (0, 1), in steps of 2^-32."""
    return (float(np.int32(bits(key, draw))) + 2147483648.5) * 2.0**-32


@kernel
def below(key: Key, draw: int, chance: float) -> bool:
    """`uniform(key, draw) < chance`, in whole numbers, of which twice as many fit in a vector."""
    limit = min(max(math.ceil(chance * 2.0**32 - 2147483648.5), -(2**31)), 2**31)
    return (np.int32(bits(key, draw)) < np.int32(min(limit, 2**31 - 1))) | (limit == 2**31)  # type: ignore[return-value]


@kernel
def half(word: Word, which: int) -> float:
    """One of two uniforms on (0, 1), in steps of 2^-16, from one word of `bits`."""
    return (float(np.int32(shifted(word if which else times(word, np.uint32(65536)), np.uint32(16)))) + 0.5) * 2.0**-16


@kernel
def integer(key: Key, draw: int, n: int) -> int:
    """Uniform on 0 .. n-1."""
    return int(uniform(key, draw) * n)


@kernel
def integers(key: Key, draw: int, m: int, n: int) -> tuple[int, int]:
    """Uniform on 0 .. m-1 and on 0 .. n-1, from the halves of one 64-bit hash."""
    word, width = fold(key, draw), np.uint64(32)
    upper, lower = word >> width, word & np.uint64(0xFFFFFFFF)
    return int(np.int64((upper * np.uint64(m)) >> width)), int(np.int64((lower * np.uint64(n)) >> width))


@kernel
def other(key: Key, draw: int, n: int, a: int, b: int, c: int) -> int:
    """Uniform on 0 .. n-1 without the distinct rows `a`, `b` and `c`. Pass `n` for one not needed."""
    low, high = min(a, b, c), max(a, b, c)
    middle = a + b + c - low - high
    pick = integer(key, draw, n - int(a < n) - int(b < n) - int(c < n))
    pick += int(pick >= low)
    pick += int(pick >= middle)
    return pick + int(pick >= high)


@kernel
def normal(key: Key, draw: int) -> float:
    """Standard normal, by Box and Muller. It uses `draw` and `draw + 1`."""
    return math.sqrt(-2.0 * math.log(uniform(key, draw))) * math.cos(2.0 * math.pi * uniform(key, draw + 1))


@kernel
def cauchy(key: Key, draw: int) -> float:
    """Standard Cauchy."""
    return math.tan(math.pi * (uniform(key, draw) - 0.5))


def island_key(seed: int, island: int) -> int:
    """The root of an island's keys, as a signed 64-bit integer."""
    return int(np.random.SeedSequence(seed, spawn_key=(0, island)).generate_state(1, np.uint64).view(np.int64)[0])
