"""Gaps, confidence intervals and paired tests, built on SciPy. Each gives the same figures every time."""

import math
from collections.abc import Sequence

import numpy as np

_RESAMPLES = 2000
# The bootstrap draws at most so many values at a time, which bounds its memory.
_VALUES_AT_ONCE = 2**22


def gap_percent(cost: float, reference: float | None, tolerance: float = 0) -> float | None:
    """Return the percentage by which `cost` is above `reference`, or None if that is absent, or is 0 and not met."""
    if reference is None:
        return None
    if abs(cost - reference) <= tolerance:
        return 0.0
    return None if abs(reference) <= tolerance else 100 * (cost - reference) / abs(reference)


def mean_interval(values: Sequence[float]) -> tuple[float, float | None, float | None]:
    """Return the mean, and the ends of its 95% Student's t interval if there are two values or more."""
    from scipy.special import stdtrit

    mean = float(np.mean(values))
    if len(values) < 2:
        return mean, None, None
    half_width = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1)) / math.sqrt(len(values))
    return mean, mean - half_width, mean + half_width


def bootstrap_interval(values: np.ndarray) -> tuple[float | None, float | None]:
    """Return the ends of the mean's 95% percentile interval, if there are two values or more and all are finite."""
    from scipy.stats import bootstrap

    if len(values) < 2 or not np.isfinite(values).all():
        return None, None
    if np.ptp(values) == 0:
        return float(values[0]), float(values[0])
    at_once, rng = max(_VALUES_AT_ONCE // len(values), 1), np.random.default_rng(0)
    result = bootstrap((values,), np.mean, n_resamples=_RESAMPLES, batch=at_once, method="percentile", rng=rng)
    return float(result.confidence_interval.low), float(result.confidence_interval.high)


def paired_p_value(differences: np.ndarray) -> float:
    """Apply Wilcoxon's two-sided signed-rank test. Pairs that tie are left out, as in his own version."""
    from scipy.stats import wilcoxon

    unequal = differences[differences != 0]
    return float(wilcoxon(unequal).pvalue) if len(unequal) > 1 else 1.0


def holm(p_values: Sequence[float], family: int | None = None) -> list[float]:
    """Apply Holm's correction, which bounds the chance of any false alarm in a family of tests.

    If the `family` has more tests than are given, the others count as having found nothing.
    """
    order = np.argsort(p_values, kind="stable")
    remaining = (family or len(order)) - np.arange(len(order))
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(remaining * np.array(p_values)[order]), 1)
    return corrected.tolist()


def ranks(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Rank from 1 for the least. Values within `tolerance` of the one before share their mean rank. NaN has none."""
    from scipy.stats import rankdata

    order = np.argsort(values)
    levels = np.empty(len(values))
    levels[order] = np.cumsum(np.diff(values[order], prepend=-np.inf) > tolerance)
    return rankdata(np.where(np.isnan(values), np.nan, levels), nan_policy="omit")
