"""A scikit-learn estimator. It needs the extra `sklearn`; `import etglm` does not import it."""

import inspect
import re
import sys
import weakref
from collections import ChainMap
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from etglm._api.auto import auto
from etglm._api.fit import fit_in_scope
from etglm._api.joint import origin_of
from etglm._api.result import result_of
from etglm._base import limits, types
from etglm._base.errors import is_number, whole
from etglm._base.types import Array, Data, Foreign, Name, Scope, Seed, State
from etglm._estimate.carriers.contract import CarrierLike
from etglm._models.auto.fit import CHOSEN_HERE
from etglm._read import matching
from etglm._read.data import tables
from etglm._read.data.columns import is_from
from etglm._show import predictions
from etglm._storage.plain import small_constants

try:
    from joblib import wrap_non_picklable_objects
    from sklearn.base import BaseEstimator, DensityMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "etglm.sklearn needs scikit-learn 1.6 or later, which is in the 'sklearn' extra, "
        "etglm[sklearn]. Or run: pip install -U scikit-learn"
    ) from error

__all__ = ["DensityEstimator"]

# What each estimator last saw of its user's names. They are kept out of its pickle.
_SEEN: "weakref.WeakKeyDictionary[DensityEstimator, Scope]" = weakref.WeakKeyDictionary()
_NOT_THE_USER = (
    "etglm",
    "sklearn",
    "joblib",
    "concurrent",
    "multiprocessing",
    "threading",
    "runpy",
)


class DensityEstimator(DensityMixin, BaseEstimator):
    """`fit` or `auto` behind the interface of scikit-learn's `KernelDensity`.

    Parameters
    ----------
    formula : str, optional
        As for `etglm.fit`. Without one, `etglm.auto` chooses; a `bandwidth`, `adjust`, `carrier` or
        `penalty` then replaces its choice. An array's columns are `x1`, `x2`, ..., or `x0`, `x1`,
        ... if the formula uses `x0`; or else they stand for the formula's variables in order.
    columns : name or list of names, optional
        The axes for `auto`, up to 20; for an array, their positions. By default, all.
    bandwidth, bw, adjust, kernel, carrier, bins, support, transform, discrete, atoms, periodic
        As for `etglm.fit`. None leaves an option at the default of `fit` or of `auto`, so to keep
        `auto` on the plain scale pass `transform=False`, and to forbid atoms `atoms=[]`.
    weights, counts, clusters, strata, censored, truncated : optional
        As for `etglm.fit`, but by the names of columns, so that they are split with the rows.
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
        discrete: bool | str | dict[Name, bool] | None = None,
        atoms: ArrayLike | dict[Name, ArrayLike] | None = None,
        periodic: bool | dict[Name, bool] | None = None,
        weights: str | None = None,
        counts: str | None = None,
        clusters: str | list[str] | None = None,
        strata: str | list[str] | None = None,
        censored: str | None = None,
        truncated: tuple[str | float | None, str | float | None] | None = None,
        subset: str | None = None,
        missing: types.Missing = "raise",
        cov_type: types.CovType | None = None,
        penalty: types.Penalty = None,
        random_state: Seed = None,
    ) -> None:
        given = locals()
        for name in DensityEstimator._get_param_names():  # a subclass may list fewer
            setattr(self, name, given[name])

    @property
    def transform(self) -> Foreign:
        """The parameter. It is hidden from scikit-learn, which would see a transformer."""
        reader = sys._getframe(1).f_globals.get("__name__", "")
        if vars(self)["transform"] is None or reader.partition(".")[0] == "sklearn":
            raise AttributeError("This is not a transformer, and has no transform().")
        return vars(self)["transform"]

    @transform.setter
    def transform(self, value: Foreign) -> None:
        self.__dict__["transform"] = value

    def get_params(self, deep: bool = True) -> State:
        """The parameters by name. None of them is an estimator, so `deep` changes nothing."""
        return {name: vars(self)[name] for name in self._get_param_names()}

    def __sklearn_clone__(self) -> Self:
        """The clone carries the user's constants, since another process or thread cannot see them.

        A search may give it other formulas, so it takes all plain numbers, named or not.
        """
        scope = self._scope()
        words = re.findall(r"\w+", f"{self.formula} {self.subset}")
        numbers = {k: v for k, v in small_constants(dict(scope)).items() if _is_numeric(v)}
        _SEEN[self] = numbers | {k: scope[k] for k in words if _can_travel(scope.get(k))}
        clone = super().__sklearn_clone__()
        clone._carried = wrap_non_picklable_objects({"names": _SEEN[self]}, keep_wrapper=False)
        return clone

    def _scope(self) -> Scope:
        """The names where the user called, perhaps through a pipeline or a search."""
        if "_carried" in vars(self):
            _SEEN[self] = self._carried.get("names")
        frame = inspect.currentframe()
        while frame and _package(frame.f_globals) in _NOT_THE_USER:
            frame = frame.f_back
        live = (frame.f_locals, frame.f_globals) if frame else ()
        return ChainMap(*live, dict(_SEEN.get(self, {})))

    def __sklearn_tags__(self) -> Foreign:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def fit(self, X: Data, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to a table, or to an array of rows. `sample_weight` is `etglm.fit`'s `weights`."""
        scope, given = self._scope(), self.__dict__
        for learned in ("result_", "bandwidth_", "feature_names_in_", "n_features_in_", "_carried"):
            given.pop(learned, None)
        options = {k: given[k] for k in DensityEstimator._get_param_names() if given[k] is not None}
        options["subset"] = matching.with_constants(self.subset, scope)
        formula, columns = options.pop("formula", None), options.pop("columns", None)
        if options.get("transform") is False:
            options["transform"] = None
        if formula is not None and columns is not None:
            raise ValueError("The formula names the columns. Pass formula or columns, not both.")
        if not (sample_weight is None or (is_number(sample_weight) and sample_weight > 0)):  # type: ignore[operator]
            if "weights" in options:
                raise ValueError("Pass sample_weight or the parameter weights, not both.")
            options["weights"] = np.asarray(sample_weight)
        rows, self._names = self._checked(X, reset=True), None
        if isinstance(rows, np.ndarray) and not rows.dtype.names:
            self._names = _column_names(rows, formula, scope)
            rows = dict(zip(self._names, rows.T, strict=True))
            if columns is not None:
                places = np.ravel(np.array(columns, object))
                columns = [self._names[whole("columns", k, 0, len(rows) - 1)] for k in places]
            elif formula is None and len(rows) > limits.JOINT_AXES:
                raise ValueError(
                    f"X has {len(rows)} features, but the limit is {limits.JOINT_AXES} axes. "
                    "Choose some with columns=, or reduce them first, as with PCA in a Pipeline."
                )
        if formula is None:
            overruled = {
                name: options.pop(name) for name in (*CHOSEN_HERE, "bw") if name in options
            }
            result = auto(rows, columns, **options)
            result = result.update(**overruled) if overruled else result
        else:
            result = fit_in_scope(scope, formula, rows, **options)
        self.result_, self.bandwidth_ = result_of(origin_of(result), None), result.bandwidth
        return self

    def _checked(self, X: Foreign, reset: bool) -> Foreign:
        """A table with names may hold labels, so it is left for etglm to read."""
        table = None if sparse.issparse(X) else tables.as_table(X)
        if table is not None and any(isinstance(name, str) for name in table.names):
            known = reset or hasattr(self, "n_features_in_")  # a dict's names are not learned
            if known and not isinstance(X, Mapping | np.ndarray):  # only some kinds can be read
                names = pd.DataFrame(columns=table.names)
                validate_data(self, names, reset=reset, skip_check_array=True)
            return X
        finite = "allow-nan" if self.missing == "drop" else True
        least = 2 if reset else 1
        return validate_data(
            self, X, reset=reset, dtype=float, ensure_all_finite=finite, ensure_min_samples=least
        )

    def score_samples(self, X: Data) -> Array:
        """Each row's log density under its own group; at a count or an atom, log probability."""
        check_is_fitted(self)
        rows = self._checked(_collected(X), reset=False)
        if not isinstance(rows, np.ndarray) or rows.dtype.names:
            if self._names is not None and hasattr(rows, "columns"):
                rows = dict(zip(self._names, np.asarray(rows, float).T, strict=True))
        else:
            names = self._names or getattr(self, "feature_names_in_", self.result_.axes)
            rows = pd.DataFrame(rows, columns=list(names))
        scores = predictions.row_values(origin_of(self.result_), rows)["logpdf"]
        if self.missing != "drop" and np.isnan(scores).any():
            raise ValueError("X has missing values (NaN). Remove them, or set missing='drop'.")
        return scores

    def score(self, X: Data, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """The total of `score_samples`, each row times its weight and its count."""
        scores = self.score_samples(X := _collected(X))
        factors = {} if sample_weight is None else {"sample_weight": sample_weight}
        if (table := tables.as_table(X)) is not None:
            named = [k for k in (self.weights, self.counts) if k in table.names]
            factors |= {f"Column {k!r}": table.column(k) for k in named}
        weights = np.ones(len(scores))
        for name, factor in factors.items():
            weights *= _as_weights(name, factor, len(scores))
        if not (weights > 0).any():
            raise ValueError("The weights are all zero, so no row is scored. Give some a weight.")
        used = (weights > 0) & ~np.isnan(scores)
        return float(weights[used] @ scores[used])

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Random rows, with a column for each axis, in the order that they had in `X`.

        An axis that is an expression, such as `log(x)`, is drawn as that expression's values.
        """
        check_is_fitted(self)
        axes = self.result_.axes
        order = list(self._names or getattr(self, "feature_names_in_", axes))
        draws = np.reshape(self.result_.rvs(n_samples, random_state), (n_samples, len(axes)))
        words = [[axis] if axis in order else re.findall(r"\w+", str(axis)) for axis in axes]
        places = [min((order.index(w) for w in one if w in order), default=0) for one in words]
        return draws[:, np.argsort(places, kind="stable")]


def _collected(X: Foreign) -> Foreign:
    """A lazy table, computed once so that its rows keep one order."""
    if is_from("polars", X) and hasattr(X, "collect"):
        return X.collect()
    return X.compute() if is_from("dask", X) else X


def _as_weights(name: str, values: Foreign, rows: int) -> Array:
    values = np.full(rows, values) if is_number(values) else values
    weights = check_array(values, ensure_2d=False, ensure_all_finite="allow-nan", input_name=name)
    if weights.shape != (rows,):
        raise ValueError(f"{name} has shape {weights.shape}. Give one for each of the {rows} rows.")
    if (weights < 0).any():
        raise ValueError(f"{name} must not be negative, but one is {np.nanmin(weights):g}.")
    return weights


def _column_names(matrix: Array, formula: str | None, scope: Scope) -> list[Name]:
    count = matrix.shape[1]
    numbered = {int(k) for k in re.findall(r"\bx(\d+)\b", formula or "")}
    if formula is not None and not numbered:
        return list(matching.match(formula, matrix, scope)[1].names)
    first = 0 if 0 in numbered else 1
    return [f"x{first + k}" for k in range(count)] if numbered or count > 1 else ["x"]


def _package(names: State) -> str:
    """Of the module with these globals, even if it is run as a script, as a worker's is."""
    name = getattr(names.get("__spec__"), "name", None) or names.get("__name__", "")
    return str(name).partition(".")[0]


def _is_numeric(value: Foreign) -> bool:
    return np.asarray(value).dtype.kind in "fiub"


def _can_travel(value: Foreign) -> bool:
    kinds = ModuleType | str | list | tuple | set | dict | np.ndarray | np.generic | pd.Timestamp
    return callable(value) or is_number(value) or isinstance(value, kinds)
