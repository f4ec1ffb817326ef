"""The table of `estimate`: a user's function of a fit, with an interval from other fits.

Each model supplies draws: fits that the data also allow. The interval is read from the function's
values on them, at the quantiles of t, so it keeps the range and the skew of what it is for.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from etglm._base.progress import progress
from etglm._base.types import Array, Foreign
from etglm._infer.pvalues import t_quantile

DRAWS = 400
_EXAMPLE = "estimate(lambda d: d.median())"


def matched(draws: Array) -> Array:
    """The nearest draws (DRAWS, p) whose mean is exactly 0 and whose covariance is exactly I."""
    left, _, right = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)
    return np.asarray(np.sqrt(max(draws.shape)) * left @ right)


def normal_draws(covariance: Array, seed: int) -> Array:
    """Draws (DRAWS, p) of mean zero, whose own covariance is this one."""
    scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    # Unlike the eigenvectors, the symmetric root moves smoothly with the matrix.
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T * scales
    return matched(np.random.default_rng(seed).standard_normal((DRAWS, len(root)))) @ root


def numbers(returned: Foreign, example: str = _EXAMPLE) -> tuple[Array, pd.Index | None]:
    """What the user's function returned, flat, with its labels if it has any."""
    value, index = returned, None
    try:
        if isinstance(value, Mapping):
            value = pd.Series(dict(value))
        if isinstance(value, pd.DataFrame):
            index = pd.MultiIndex.from_product([value.index, value.columns])
        elif isinstance(value, pd.Series):
            index = value.index
        values = np.asarray(value)
        if value is None or values.dtype.kind not in "fiubO" or not values.size:
            raise TypeError
        return values.astype(float).ravel(), index
    except (TypeError, ValueError):
        raise TypeError(
            f"func must return a number, or a list, array, dict or Series of them, but returned "
            f"{repr(returned)[:80]}. For example: {example}."
        ) from None


def estimate_table(
    func: Callable[[Any], Any],
    fit: Foreign,
    draws: Iterable[Foreign],
    alpha: float,
    df: float | Callable[[Array], Array] = np.inf,
    example: str = _EXAMPLE,
) -> pd.DataFrame:
    """`estimate`, `se`, `lower` and `upper` for each number that `func` returns.

    `func` gets `fit`, and then each of the `draws`. `df` gives the degrees of freedom, or finds
    them for each column of the values (draws, numbers).
    """
    if not callable(func):
        raise TypeError(
            f"func must be a function of a density, but is {func!r}. For example: {example}."
        )
    (estimates, index), rows = numbers(func(fit), example), []
    for draw in progress(draws, "estimate", DRAWS):
        rows.append(numbers(func(draw), example)[0])
        if len(rows[-1]) != len(estimates):
            raise ValueError(
                f"func returned {len(estimates)} numbers for the fit, but {len(rows[-1])} "
                "for another density that the data allow. Make it return a fixed number, "
                "such as the tallest mode alone."
            )
    finite = np.isfinite(rows).all(axis=0)
    values = np.where(finite, rows, 0)
    z = t_quantile(-special.ndtri(alpha / 2), df(values) if callable(df) else df)
    ordered = np.sort(values, axis=0)
    found = {
        "se": (values - values[0]).std(axis=0),
        "lower": np.minimum(-_upper_limit(-ordered[::-1], z), estimates),
        "upper": np.maximum(_upper_limit(ordered, z), estimates),
    }
    columns = {name: np.where(finite, column, np.nan) for name, column in found.items()}
    return pd.DataFrame({"estimate": estimates} | columns, index)


def _upper_limit(ordered: Array, z: Array) -> Array:
    """Each column's draw at this normal score; past the last few, a line through the median."""
    count, columns = len(ordered), np.arange(ordered.shape[1])
    ranks = np.minimum(np.round(special.ndtr(z) * (count + 1)).astype(int), count - 2)
    found, middle = ordered[ranks - 1, columns], ordered[count // 2]
    stretch = np.maximum(z / special.ndtri((count - 1.5) / (count + 1)), 1)
    return np.asarray(found + (stretch - 1) * (found - middle))
