"""The statistics of a comparison that SciPy lacks, or has only for some inputs."""

import math

import numpy as np
import pandas as pd


def quantile(values: pd.Series, share: float) -> float:
    """Interpolated as by NumPy, whose own gives NaN next to an infinite value."""
    ordered, place = sorted(values), share * (len(values) - 1)
    below, above, weight = ordered[math.floor(place)], ordered[math.ceil(place)], place % 1
    return below if below == above else (1 - weight) * below + weight * above


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down correction."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def friedman(ranks: np.ndarray, alpha: float) -> dict[str, float]:
    """Friedman's test, corrected for ties, and Nemenyi's critical difference of mean ranks, as in Demšar (2006).

    `ranks` has a row a problem. SciPy's own test refuses two configurations.
    """
    from scipy.stats import chi2, studentized_range

    problems, configs = ranks.shape
    if configs < 2:
        return {"statistic": 0.0, "p": 1.0, "critical_difference": math.nan}
    centred = ranks - (configs + 1) / 2
    scatter = np.square(centred).sum()
    statistic = float((configs - 1) * np.square(centred.sum(axis=0)).sum() / scatter) if scatter else 0.0
    difference = studentized_range.ppf(1 - alpha, configs, math.inf) * math.sqrt(
        configs * (configs + 1) / (12 * problems)
    )
    return {
        "statistic": statistic,
        "p": float(chi2.sf(statistic, configs - 1)),
        "critical_difference": float(difference),
    }
