"""A scikit-learn estimator. It needs the extra `sklearn`; `import etglm` does not import it."""

import inspect
import re
from collections import ChainMap
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from etglm._api.auto import auto
from etglm._api.fit import fit_in_scope
from etglm._api.result import Result, record_of
from etglm._base import limits, types
from etglm._base.errors import whole
from etglm._base.types import Array, Data, Foreign, Name, Scope, Seed, State
from etglm._estimate.carriers.contract import CarrierLike
from etglm._models.auto.fit import CHOSEN_HERE
from etglm._read import matching
from etglm._read.data import tables
from etglm._show import predictions

try:
    from sklearn.base import BaseEstimator, DensityMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "etglm.sklearn needs scikit-learn 1.6 or later, which is in the 'sklearn' extra, "
        "etglm[sklearn]. Or run: pip install -U scikit-learn"
    ) from error

__all__ = ["DensityEstimator"]


class DensityEstimator(DensityMixin, BaseEstimator):
    """`fit` or `auto` behind the interface of scikit-learn's `KernelDensity`.

    Parameters
    ----------
    formula : str, optional
        As for `etglm.fit`. Without one, `etglm.auto` chooses; a `bandwidth`, `adjust`, `carrier` or
        `penalty` then replaces its choice. An array's columns are `x1`, `x2`, ..., or `x0`, `x1`,
        ... if the formula uses `x0`; or else they stand for the formula's variables in order.
    columns : name or list of names, optional
        The axes for `auto`, one to three; for an array, their positions. By default, all.
    bandwidth, bw, adjust, kernel, carrier, bins, support, transform, discrete, atoms, periodic
        As for `etglm.fit`. None leaves an option at the default of `fit` or of `auto`, so to keep
        `auto` on the plain scale pass `transform=False`, and to forbid atoms `atoms=[]`.
    weights, counts, clusters, censored : str, optional
        Names of columns, so that they are split with the rows.
    subset : str, optional
        A condition on the columns. It picks the rows that are fitted; all rows are scored.
    missing, cov_type, penalty, random_state
        As for `etglm.fit`, except that missing values are refused unless `missing="drop"`.

    Attributes
    ----------
    result_ : etglm.Result
        The fit, with its summary, tests and plots.
    bandwidth_ : float or array
        The bandwidth used.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> import etglm
    >>> X = etglm.datasets.faithful()[["eruptions"]]
    >>> estimator = etglm.sklearn.DensityEstimator("~ poly(eruptions, 2)")
    >>> GridSearchCV(estimator, {"bandwidth": [0.02, 0.1, 0.5]}).fit(X).best_params_
    {'bandwidth': 0.1}
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        columns: Name | Sequence[Name] = None,
        bandwidth: types.BandwidthRule | types.Bandwidths | None = None,
        bw: types.BandwidthRule | types.Bandwidths | None = None,
        adjust: float | None = None,
        kernel: types.KernelName | None = None,
        carrier: CarrierLike | None = None,
        bins: types.Bins = None,
        support: types.Support | dict[Name, types.Support] | None = None,
        transform: str | dict[Name, str] | Literal[False] | None = None,
        discrete: bool | str | None = None,
        atoms: ArrayLike | None = None,
        periodic: bool | dict[Name, bool] | None = None,
        weights: str | None = None,
        counts: str | None = None,
        clusters: str | None = None,
        censored: str | None = None,
        subset: str | None = None,
        missing: types.Missing = "raise",
        cov_type: types.CovType | None = None,
        penalty: types.Penalty = None,
        random_state: Seed = None,
    ) -> None:
        given = locals()
        for name in self._get_param_names():
            setattr(self, name, given[name])

    @property
    def transform(self) -> Foreign:
        """The parameter. scikit-learn takes what has this attribute for a transformer."""
        if vars(self)["transform"] is None:
            raise AttributeError("transform is not set, and this is not a transformer.")
        return vars(self)["transform"]

    @transform.setter
    def transform(self, value: Foreign) -> None:
        self.__dict__["transform"] = value

    def get_params(self, deep: bool = True) -> State:
        """The parameters by name. None of them is an estimator, so `deep` changes nothing."""
        return {name: vars(self)[name] for name in self._get_param_names()}

    def __sklearn_tags__(self) -> Foreign:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def fit(self, X: Data, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to a table, or to an array of rows. `sample_weight` is `etglm.fit`'s `weights`."""
        options = {name: value for name, value in self.get_params().items() if value is not None}
        formula, columns = options.pop("formula", None), options.pop("columns", None)
        if options.get("transform") is False:
            options["transform"] = None
        if formula is not None and columns is not None:
            raise ValueError("The formula names the columns. Pass formula or columns, not both.")
        if sample_weight is not None:
            if "weights" in options:
                raise ValueError("Pass sample_weight or the parameter weights, not both.")
            options["weights"] = np.asarray(sample_weight)
        rows, scope = self._checked(X, reset=True), _users_scope()
        self._names = None
        if isinstance(rows, np.ndarray) and not rows.dtype.names:
            self._names = _column_names(rows, formula, scope)
            rows = dict(zip(self._names, rows.T, strict=True))
            if columns is not None:
                places = np.ravel(np.array(columns, object))
                columns = [self._names[whole("columns", k, 0, len(rows) - 1)] for k in places]
            elif formula is None and len(rows) > limits.AXES:
                raise ValueError(
                    f"X has {len(rows)} features, but the limit is {limits.AXES} axes. Choose "
                    "some with columns=, or reduce them first, as with PCA in a Pipeline."
                )
        if formula is None:
            overruled = {
                name: options.pop(name) for name in (*CHOSEN_HERE, "bw") if name in options
            }
            result = auto(rows, columns, **options)
            result = result.update(**overruled) if overruled else result
        else:
            result = fit_in_scope(scope, formula, rows, **options)
        self.result_, self.bandwidth_ = Result(record_of(result), None), result.bandwidth
        return self

    def _checked(self, X: Foreign, reset: bool) -> Foreign:
        """A table with names may hold labels, so it is left for etglm to read."""
        table = None if sparse.issparse(X) else tables.as_table(X)
        if table is not None and any(isinstance(name, str) for name in table.names):
            if hasattr(X, "columns"):
                validate_data(self, X, reset=reset, skip_check_array=True)
            return X
        finite = "allow-nan" if self.missing == "drop" else True
        least = 2 if reset else 1
        return validate_data(
            self, X, reset=reset, dtype=float, ensure_all_finite=finite, ensure_min_samples=least
        )

    def score_samples(self, X: Data) -> Array:
        """Each row's log density under its own group; at a count or an atom, log probability."""
        check_is_fitted(self)
        rows = self._checked(X, reset=False)
        if not isinstance(rows, np.ndarray) or rows.dtype.names:
            if self._names is not None and hasattr(rows, "columns"):
                rows = dict(zip(self._names, np.asarray(rows, float).T, strict=True))
        else:
            names = self._names or getattr(self, "feature_names_in_", self.result_.axes)
            rows = pd.DataFrame(rows, columns=list(names))
        scores = predictions.row_values(record_of(self.result_), rows)["logpdf"]
        if self.missing != "drop" and np.isnan(scores).any():
            raise ValueError("X has missing values (NaN). Remove them, or set missing='drop'.")
        return scores

    def score(self, X: Data, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """The total of `score_samples`, each row times its weight and its count."""
        scores = self.score_samples(X)
        factors = [] if sample_weight is None else [sample_weight]
        if (table := tables.as_table(X)) is not None:
            factors += [table.column(k) for k in (self.weights, self.counts) if k in table.names]
        weights = np.ones(len(scores))
        for factor in factors:
            weights *= check_array(factor, ensure_2d=False, ensure_all_finite="allow-nan")
        used = (weights > 0) & ~np.isnan(scores)
        return float(weights[used] @ scores[used])

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Random rows, with a column for each axis, in the order that they had in `X`."""
        check_is_fitted(self)
        axes = self.result_.axes
        order = list(self._names or getattr(self, "feature_names_in_", axes))
        draws = np.reshape(self.result_.rvs(n_samples, random_state), (n_samples, len(axes)))
        return draws[:, [axes.index(name) for name in order if name in axes]]


def _column_names(matrix: Array, formula: str | None, scope: Scope) -> list[Name]:
    count = matrix.shape[1]
    numbered = {int(k) for k in re.findall(r"\bx(\d+)\b", formula or "")}
    if formula is not None and not numbered:
        return list(matching.match(formula, matrix, scope)[1].names)
    first = 0 if 0 in numbered else 1
    return [f"x{first + k}" for k in range(count)] if numbered or count > 1 else ["x"]


def _users_scope() -> Scope:
    """The names where the user called `fit`, perhaps through a pipeline or a search."""
    frame, ours = inspect.currentframe(), ("etglm", "sklearn", "joblib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals) if frame else {}
