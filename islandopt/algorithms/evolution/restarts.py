"""When CMA-ES ends a search, and how it begins the next. Its NumPy and compiled forms both go by these rules.

The population grows as in Auger and Hansen's IPOP-CMA-ES (2005). The criteria follow appendix B.3 of Hansen's tutorial.
"""

import math

from ...kernels import kernel

TOL_FUN = 1e-12  # relative: values that differ by less have converged
TOL_X = 1e-15  # relative: a step that floats cannot resolve
HOPELESS = 0.01  # a search ends once its values differ by this share of what it lags behind an earlier one,
HOPELESS_WINDOW = 5  # over so many generations
_WIDE = 0.3  # of its first step: a search that ends with so long a step has found no trend at that scale
_NARROWING, _NARROWEST = 0.1, 1e-3  # of the first step after such a search; and in all
_LEAST_GROWTH = 0.5


@kernel
def most_generations(n: float, size: float) -> float:
    return 100.0 + 40.0 * (n + 3.0) * (n + 3.0) / math.sqrt(size)


@kernel
def convergence_window(n: float, size: float) -> float:
    return 10.0 + 30.0 * n / size


@kernel
def stagnation_window(n: float, size: float) -> float:
    """Generations in which the best and the median must beat those of the window before."""
    return 30.0 + 100.0 * n / size**0.75


@kernel
def best_to_beat(so_far: float, generation: float, best: float, median: float, given: bool) -> float:
    """The first generation's best. Infinite once a median has beaten it, or if the search began at a `given` point."""
    return best if generation == 1.0 and not given else math.inf if given or median < so_far else so_far


@kernel
def aimless(to_beat: float, generation: float, n: float) -> bool:
    """Whether no median has beaten the first generation's best, after ample time to follow a trend."""
    return to_beat < math.inf and generation > 20.0 + 4.0 * n


@kernel
def narrows(first_step: float, sigma: float, last_step: float, is_aimless: bool) -> bool:
    """Whether the next search begins with a shorter step, in place of a larger population."""
    return (is_aimless or last_step > _WIDE * first_step) and first_step > _NARROWEST * sigma


@kernel
def next_step(first_step: float, sigma: float, narrowing: bool, at_largest: bool) -> float:
    return _NARROWING * first_step if narrowing else sigma if at_largest else first_step


@kernel
def next_size(size: float, growth: float, generations: float, nfev: float, progress: float) -> float:
    """A search that the budget would cut short finds nothing, so toward the end the population shrinks again."""
    if progress > 0.0:
        left = nfev * (1.0 / progress - 1.0)
        growth = min(growth, max(left / (generations * size), _LEAST_GROWTH))
    return math.floor(size * growth)
