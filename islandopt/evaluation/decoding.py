"""`Space.values` in compiled code: from the coordinates that kernels search to the values that the objective takes.

A table of floats has a block for each variable whose value is not its coordinate. The block is a head, then the
coordinates whose values are listed, in order, and then those values.
"""

import math

import numpy as np

from ..kernels import kernel
from ..problem.space import Space
from ..problem.variables import Choice

# The head: the variable; as in `Scale`, its size, which is 0 for a logarithm, and its bounds; the number listed.
VARIABLE, SIZE, LOW, HIGH, LISTED, HEAD = range(6)


def table_of(space: Space) -> np.ndarray:
    table: list[float] = []
    for j, variable in enumerate(space.parts):
        if isinstance(variable, Choice):
            head, listed = [0.0] * 3, list(enumerate(np.array(variable.options, float).tolist()))
        elif scale := space.scales.get(j):
            head, listed = [scale.size or 0.0, variable.low, variable.high], scale.exact  # type: ignore[assignment]
        else:
            continue
        table += [j, *head, len(listed), *(u for u, _ in listed), *(value for _, value in listed)]
    return np.array(table, float)


@kernel
def decode(x: np.ndarray, table: np.ndarray) -> None:
    """In place, and to the same bits as `Scale.value`."""
    block = 0
    while block < len(table):
        j, listed = int(table[block + VARIABLE]), int(table[block + LISTED])
        first, last = block + HEAD, block + HEAD + listed
        while last - first > 1:  # bisection
            middle = (first + last) // 2
            first, last = (middle, last) if table[middle] <= x[j] else (first, middle)
        if listed and table[first] == x[j]:
            x[j] = table[first + listed]
        else:
            size = table[block + SIZE]
            value = size * math.sinh(x[j]) if size else math.exp(x[j])
            x[j] = min(max(value, table[block + LOW]), table[block + HIGH])
        block += HEAD + 2 * listed
