"""Gaps, intervals and paired tests, on SciPy's. Each gives the same figures every time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_RESAMPLES, _CELLS_AT_ONCE = 2000, 2**22


def gap_percent(cost: float, reference: float | None, maximize: bool = False, tolerance: float = 0) -> float | None:
    """How far `cost` falls short of `reference`. None if there is no reference, or it is 0 and not met."""
    if reference is None:
        return None
    if abs(cost - reference) <= tolerance:
        return 0.0
    shortfall = reference - cost if maximize else cost - reference
    return None if abs(reference) <= tolerance else 100 * shortfall / abs(reference)


def mean_interval(values: Sequence[Any]) -> tuple[float, float | None, float | None]:
    """The mean, and the ends of its 95% Student's t interval if there are two values or more."""
    from scipy.special import stdtrit

    mean = float(np.mean(values))
    if len(values) < 2:
        return mean, None, None
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1)) / math.sqrt(len(values))
    return mean, mean - half, mean + half


def bootstrap_interval(values: np.ndarray) -> tuple[float | None, float | None]:
    """The ends of the mean's 95% percentile interval, if there are two values or more."""
    from scipy.stats import bootstrap

    if len(values) < 2 or not np.isfinite(values).all():
        return None, None
    if np.ptp(values) == 0:
        return float(values[0]), float(values[0])
    at_once, rng = max(_CELLS_AT_ONCE // len(values), 1), np.random.default_rng(0)
    result = bootstrap((values,), np.mean, n_resamples=_RESAMPLES, batch=at_once, method="percentile", rng=rng)
    return float(result.confidence_interval.low), float(result.confidence_interval.high)


def paired_p_value(differences: np.ndarray) -> float:
    """Wilcoxon's two-sided signed-rank test. Pairs that tie are left out, as he did."""
    from scipy.stats import wilcoxon

    unequal = differences[differences != 0]
    return float(wilcoxon(unequal).pvalue) if len(unequal) > 1 else 1.0


def holm(p_values: Sequence[float], family: int | None = None) -> list[float]:
    """Holm's correction, which bounds the chance of any false alarm in a family of tests.

    If the `family` has more tests than these, the others count as having found nothing.
    """
    order = np.argsort(p_values, kind="stable")
    remaining = (family or len(order)) - np.arange(len(order))
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(remaining * np.array(p_values)[order]), 1)
    return [float(value) for value in corrected]


def ranks(values: np.ndarray, tolerance: float = 0) -> np.ndarray:
    """From 1 for the least. Values within `tolerance` of the one before share their mean rank. NaN has no rank."""
    from scipy.stats import rankdata

    order = np.argsort(values)
    levels = np.empty(len(values))
    levels[order] = np.cumsum(np.diff(values[order], prepend=-np.inf) > tolerance)
    return rankdata(np.where(np.isnan(values), np.nan, levels), nan_policy="omit")
