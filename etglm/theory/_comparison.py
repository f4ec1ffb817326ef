"""Hjort's comparison of seven estimators with the kernel estimate."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from etglm._base.errors import choice
from etglm._base.types import Array, DensityLike, Foreign, Scope
from etglm._read.matching import caller_scope
from etglm.theory._asymptotics import Estimator
from etglm.theory._bias import Function

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATORS = {
    **{f"ET-{degree}": {"formula": f"~ poly(x, {degree})"} for degree in (2, 3, 4)},
    **{name: {"carrier": name} for name in ("jones", "hjort_glad", "local_level", "local_slope")},
}


def _estimator(density: Foreign, options: dict[str, Any], scope: Scope) -> Estimator:
    if unknown := set(options) - {"formula", "carrier", "kernel"}:
        raise ValueError(
            f"estimators may set formula, carrier and kernel, but not {unknown.pop()!r}."
        )
    chosen = {"formula": "~ 1", "carrier": "kde", "kernel": "gaussian"} | options
    return Estimator(density, scope=scope, **chosen)


def _norm(norm: str, weights: Array, values: Array) -> float:
    sizes = np.abs(values)
    return float(
        {"l2": np.sqrt(weights @ sizes**2), "l1": weights @ sizes, "max": sizes.max()}[norm]
    )


def bias_table(norm: Literal["l2", "l1", "max"] = "l2") -> pd.DataFrame:
    """The size of each estimator's bias factor over that of f'', on Marron and Wand's densities.

    As in Hjort (1995), the start is normal and the rivals are not normalised.

    Parameters
    ----------
    norm : str
        `"l2"` for √(∫b² / ∫f''²), or `"l1"`, or `"max"`.

    Examples
    --------
    >>> float(bias_table().loc[7, "ET-4"].round(4))
    0.4571
    """
    norm, rows = choice("norm", norm, ("l2", "l1", "max")), []
    for k in range(1, 11):
        kernel = _estimator(k, {}, {})
        x, weights = kernel.truth.x, kernel.truth.weights
        functions: list[Function] = [
            estimator.bias if "formula" in options else estimator.plain
            for options in _ESTIMATORS.values()
            for estimator in [_estimator(k, options, {})]
        ]
        rows.append(
            [_norm(norm, weights, b(x)) / _norm(norm, weights, kernel.plain(x)) for b in functions]
        )
    return pd.DataFrame(rows, pd.RangeIndex(1, 11, name="density"), list(_ESTIMATORS))


def plot_bias(
    density: DensityLike,
    estimators: dict[str, dict[str, Any]] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw bias factors beside the kernel estimate's f''.

    Parameters
    ----------
    density
        As for `g`.
    estimators : dict
        From a label to `bias_factor`'s `formula`, `carrier` and `kernel`. By default, the seven
        of `bias_table`.
    ax : matplotlib Axes
    """
    from etglm._show.plots import style

    scope, kernel, ax = caller_scope(), _estimator(density, {}, {}), style.new_axes(ax)
    low, high = kernel.truth.density.ppf(np.array([5e-4, 1 - 5e-4]))
    x = np.linspace(low, high, 800)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    entries = [(ax.plot(x, kernel.bias(x), "--", color="black")[0], "kernel")]
    for name, options in (estimators or _ESTIMATORS).items():
        entries.append(
            (ax.plot(x, _estimator(density, options, scope).bias(x), linewidth=1.2)[0], name)
        )
    style.label(ax, "x", "bias factor b(x)", getattr(kernel.truth.density, "name", None))
    style.legend(ax, entries)
    return ax
