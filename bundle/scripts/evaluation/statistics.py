"""The statistics of the evaluation, on plain arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..errors import UsageError
from ..system.extras import require

MOST_EXACT_PAIRS = 50
FEWEST_FOR_INTERVAL = 3
LIMITS = ("bias_mm3", "lower_limit_mm3", "upper_limit_mm3")


def paired_p(first: Sequence[float | None], second: Sequence[float | None]) -> tuple[int, float | None]:
    """The number of complete pairs, and the two-sided p of Wilcoxon's signed-rank test on them.

    Zero differences are dropped, and ties share their mean rank. The p is exact for up to 50 differences, and beyond
    that the normal approximation with the correction for ties. SciPy's own choice changes between its versions, and
    its exact p ignores ties.
    """
    differences = np.array([a - b for a, b in zip(first, second, strict=True) if a is not None and b is not None])
    changes = differences.round(12)[differences.round(12) != 0]
    if not len(changes):
        return len(differences), 1.0 if len(differences) else None
    doubled = (2 * stats.rankdata(np.abs(changes))).astype(int)
    smaller = min(doubled[changes > 0].sum(), doubled[changes < 0].sum())
    if len(changes) > MOST_EXACT_PAIRS:
        tail = stats.norm.cdf(smaller, doubled.sum() / 2, np.linalg.norm(doubled) / 2)
    else:
        chances = np.ones(1)
        for rank in doubled:  # each counts or not, with equal chance
            chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
        tail = chances[: smaller + 1].sum()
    return len(differences), min(2 * float(tail), 1.0)


def ranks(means: Sequence[float | None], higher_is_better: bool) -> np.ndarray:
    """As in the paper's Table 2: the best of n methods gets n, ties share the higher rank, and no value is worst."""
    scores = [-np.inf if mean is None else round(mean, 4) * (1 if higher_is_better else -1) for mean in means]
    return stats.rankdata(scores, "max")


def icc_absolute(table: np.ndarray) -> float | None:
    """ICC(A,1) of McGraw and Wong, for subjects in rows and sessions in columns. None if nothing varies."""
    (n, k), (rows, columns, error) = table.shape, _mean_squares(table)
    spread = rows + (k - 1) * error + k * (columns - error) / n
    return float((rows - error) / spread) if spread > 1e-12 else None


def icc_with_interval(table: np.ndarray) -> dict[str, float | None]:
    """`icc_absolute` with its 95% interval by McGraw and Wong."""
    icc = icc_absolute(table) if len(table) >= FEWEST_FOR_INTERVAL else None
    if icc is None or icc > 1 - 1e-12:  # raters who never differ leave no error to build an interval on
        return {"icc": icc, "icc_low": None, "icc_high": None}
    (n, k), (rows, columns, error) = table.shape, _mean_squares(table)
    a = k * icc / (n * (1 - icc))
    of_columns, of_error = a * columns, (1 + a * (n - 1)) * error
    with np.errstate(all="ignore"):
        freedom = (of_columns + of_error) ** 2 / (of_columns**2 / (k - 1) + of_error**2 / ((n - 1) * (k - 1)))
        factors = np.array([1 / stats.f.ppf(0.975, n - 1, freedom), stats.f.ppf(0.975, freedom, n - 1)])
        bounds = n * (factors * rows - error) / (k * columns + (k * n - k - n) * error + n * factors * rows)
    low, high = bounds.tolist() if np.isfinite(bounds).all() else (None, None)
    return {"icc": icc, "icc_low": low, "icc_high": high}


def _mean_squares(table: np.ndarray) -> tuple[float, float, float]:
    """Of the rows, the columns and the error."""
    (n, k), rest = table.shape, table - table.mean(0) - table.mean(1)[:, None] + table.mean()
    return k * table.mean(1).var(ddof=1), n * table.mean(0).var(ddof=1), (rest**2).sum() / ((n - 1) * (k - 1))


def limits_of_agreement(differences: np.ndarray) -> dict[str, float | None]:
    """Bland and Altman's. One difference has a bias, and no limits."""
    bias, reach = float(differences.mean()), 1.96 * float(differences.std(ddof=1)) if len(differences) > 1 else None
    return dict(zip(LIMITS, (bias, None, None) if reach is None else (bias, bias - reach, bias + reach), strict=True))


def repeatability(pairs: np.ndarray) -> dict[str, float | None]:
    """For volumes `[subject, 2]`. The CV is the root mean square of those of the subjects with any volume."""
    present = pairs[pairs.any(1)]
    variation = (present.std(1, ddof=1) / present.mean(1)) ** 2
    return {
        "pairs": len(pairs),
        "icc": icc_absolute(pairs),
        "within_subject_cv": float(np.sqrt(variation.mean())) if len(present) else None,
        **limits_of_agreement(np.diff(pairs)),
    }


def smallest_change(pairs: np.ndarray) -> dict[str, float | None]:
    """What 95% of rescans stay within: 1.96 × √2 × the SD within a subject. A bias between scans counts as noise."""
    mm3, cv = 1.96 * float(np.sqrt(np.mean(np.diff(pairs) ** 2))), repeatability(pairs)["within_subject_cv"]
    low, high = mm3 * np.sqrt(len(pairs) / stats.chi2.ppf([0.975, 0.025], len(pairs)))
    return {
        "smallest_change_mm3": mm3,
        "smallest_change_ci_low": float(low),
        "smallest_change_ci_high": float(high),
        "smallest_change_percent": None if cv is None else 100 * 1.96 * 2**0.5 * cv,
    }


def regression(volumes: np.ndarray, covariates: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Least squares on centred covariates, so that the intercept is the mean volume."""
    models = require("statsmodels.regression.linear_model", "evaluate", "--covariates")
    design = np.column_stack([np.ones(len(volumes)), *(values - values.mean() for values in covariates.values())])
    if len(volumes) <= design.shape[1] or np.linalg.matrix_rank(design / np.abs(design).max(0)) < design.shape[1]:
        raise UsageError(f"--covariates: {len(volumes)} complete cases cannot tell apart {', '.join(covariates)}")
    # Where all volumes are equal, there is nothing to explain or to test.
    fit, varies = models.OLS(volumes, design).fit(), bool(np.ptp(volumes))
    columns = {"estimate": fit.params, "se": fit.bse, "ci_low": fit.conf_int()[:, 0], "ci_high": fit.conf_int()[:, 1]}
    return [
        {"term": term, **{key: float(values[index]) for key, values in columns.items()}}
        | {"p": float(fit.pvalues[index]) if varies else None, "n": len(volumes)}
        | {"r_squared": float(fit.rsquared) if varies else None}
        for index, term in enumerate(["intercept", *covariates])
    ]
