"""The entries behind a limit on the worst of a vector, as in `max(abs(stress)) <= 250`, for the models to see."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .expressions import Expression

# By a constraint's place among the g values: its vector's length, and the excess that each entry would give.
Entries = dict[int, tuple[int, np.ndarray]]

_MOST = 128  # A longer vector is cut into so many runs of neighbours, of which each gives its worst.
_AGREEMENT = 1e-9  # The worst entry must give the constraint's value to within this share of the entries' size.


def of(excess: Expression, known: Mapping[str, Any]) -> tuple[int, np.ndarray] | None:
    """None unless the excess is the worst of several entries: it is a vector, or it follows one `max` or `min`.

    Under `abs`, each entry counts with both signs, as its size has a kink at 0.
    """
    whole = np.atleast_1d(excess.vector(known))
    extremes = {found.text: found for found in excess.reductions if found.function in ("max", "min")}
    if len(whole) > 1:
        forms = [excess.signed(sign).vector(known) for sign in excess.signs]
    elif len(extremes) == 1:
        ((text, (_, _, operand)),) = extremes.items()
        named = excess.naming(text)
        forms = [named.vector({**known, text: operand.signed(sign).vector(known)}) for sign in operand.signs]
    else:
        return None
    # With the wrong sign an entry may give nonsense, as under a root or in a denominator. Then it keeps its kink.
    for tried in forms[1:], forms[:1]:
        found = np.array([np.atleast_1d(form) for form in tried])
        if not found.size or (length := found.shape[1]) == 1 or not np.isfinite(found).all():
            continue
        if abs(found.max() - whole.max()) <= _AGREEMENT * np.abs(found).max():
            starts = np.unique(np.linspace(0, length, _MOST, endpoint=False).astype(int))
            return length, np.maximum.reduceat(found, starts, axis=1).ravel()
    return None
