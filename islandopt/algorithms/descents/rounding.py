"""How coarsely an objective's values are rounded, as told by the values themselves."""

import numpy as np

_MOST_DIGITS = 12


def unit(values: np.ndarray) -> float:
    """The last place of the largest of `values`, if all were printed with few digits or computed in single precision.

    0 if they look exact. A simulator is taken to print at least four digits, as round numbers also come by chance.
    """
    finite = values[np.isfinite(values) & (values != 0)].tolist()[:8]
    if not finite or not 1e-30 < (largest := max(map(abs, finite))) < 1e30:
        return 0.0
    digits = max(len(f"{abs(value):.14e}".partition("e")[0].rstrip("0")) - 1 for value in finite)
    if digits <= _MOST_DIGITS and all(float(f"{value:.{digits}g}") == value for value in finite):
        return 10.0 ** (np.floor(np.log10(largest)) + 1 - max(digits, 4))
    return float(np.spacing(np.float32(largest))) if all(float(np.float32(v)) == v for v in finite) else 0.0
