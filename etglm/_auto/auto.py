"""`auto`, from end to end."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from etglm import _fit, _inputs, _limits
from etglm._auto import candidates, weighing
from etglm._auto.candidates import Candidate
from etglm._data import tables
from etglm._errors import NotEstimable
from etglm._formula import text
from etglm._grid.counts import Counts
from etglm._pipeline import Bandwidth, Pipeline
from etglm._result import Result
from etglm._selection.choose import final_model, warn_of_heaps
from etglm._types import Array

CHOSEN_HERE = ("formula", "carrier", "bandwidth", "adjust", "penalty")


def auto(data: Any, columns: Any = None, **options: Any) -> Result:
    """Estimate a density with the carrier, the basis and the bandwidth chosen from the data.

    About forty small fits are scored: tilted kernel estimates, carriers of order h⁴, log-splines
    and normal mixtures. Picking the best would be noisy, so the carrier is a weighted average of
    the best few. `.search` lists them all. The p-values ignore the search.

    `update` searches again, unless it is given a formula, carrier, bandwidth, adjust or penalty.
    Then it keeps the rest of what was chosen.

    Parameters
    ----------
    data : DataFrame, dict of columns, Series, array or list
        As for `fit`.
    columns : name or list of names
        The axes, one to three. By default, every numeric column but the weights and counts.
    **options
        `fit`'s `support`, `weights`, `counts`, `missing`, `bins`, `kernel`, `cov_type` and
        `random_state`.

    Examples
    --------
    >>> import etglm
    >>> m = etglm.auto(etglm.datasets.faithful(), "eruptions")
    >>> print(f"{m.cdf(3.0):.2f}")
    0.36
    """
    for name in CHOSEN_HERE:
        if name in options:
            raise TypeError(f"auto() chooses {name} itself. To set it, use fit() or update().")
    source, settings = _fit.arguments(data, options)
    left = " + ".join(map(text.quote, _axes(data, columns, options)))
    plain = _fit.read(f"{left} ~ 1", source, settings, {})
    pilot, counts, tried = candidates.search(plain)
    scores = weighing.scores(weighing.evidence(tried, counts))
    weights = weighing.pruned(scores)
    warn_of_heaps(plain)

    order = np.argsort(scores, kind="stable")[: np.count_nonzero(weights)]
    members = tuple(tried[k].member for k in order)
    blend = candidates.blend(members, tuple(weights[order].tolist()), len(pilot))
    settings = replace(settings, carrier=blend, bandwidth=pilot.tolist())
    for right in _corrections(plain):
        formula = _inputs.match(f"{left} ~ {right}", data, {})[0]
        pipeline = Pipeline(formula, plain.sampler, settings)
        try:
            model = final_model(pipeline, Bandwidth(pilot))[0]
            break
        except NotEstimable:
            if right == "1":
                raise
    search = _table(tried, counts, pilot, scores, weights)
    record = _fit.record(pipeline, source, Bandwidth(pilot), model, search)
    note = f"auto chose this from {len(tried)} candidates (see .search). The p-values ignore that."
    return Result(replace(record, rule="auto", notes=(*record.notes, note)), source)


def _axes(data: Any, columns: Any, options: dict[str, Any]) -> list[Any]:
    if isinstance(data, str) or tables.as_table(columns) is not None:
        raise TypeError(
            "auto() takes the data first, then the names of columns, and no formula, as in "
            "auto(table, 'x'). Read a file with pandas first."
        )
    if columns is not None:
        several = isinstance(columns, list | tuple | np.ndarray | pd.Index)
        if not (names := list(columns) if several else [columns]):
            raise ValueError("columns is empty. Name one to three numeric columns.")
        return names
    if (table := tables.as_table(data)) is None:
        return tables.default_names(data)
    amounts = [options[key] for key in ("weights", "counts") if isinstance(options.get(key), str)]
    names = [name for name in table.names if name not in amounts]
    if len(names) > 1:
        names = [name for name in names if _is_axis(table, name)]
    if not 1 <= len(names) <= _limits.AXES:
        raise ValueError(
            f"data has {len(names)} numeric columns, {names[:10]}, but a density needs at least "
            f"one and the limit is {_limits.AXES} axes. Name those you want with columns=."
        )
    return names


def _is_axis(table: tables.Table, name: Any) -> bool:
    try:
        return table.is_numeric(name)
    except TypeError:  # dates and the like
        return False


def _corrections(pipeline: Pipeline) -> list[str]:
    """Restore the means and covariances, unless few values or one far row would decide them."""
    for margin, ties in zip(pipeline.sample.margins, pipeline.ties, strict=True):
        squares = (margin.x - margin.weights @ margin.x / margin.size) ** 2
        if len(ties.x) < 10 or squares.max() > 0.25 * margin.weights @ squares:
            return ["1"]
    names = [text.quote(name) for name in pipeline.formula.axes]
    degree = "2" if len(names) == 1 else "degree=2"
    return [f"poly({', '.join(names)}, {degree})", "1"]


def _table(
    tried: list[Candidate], counts: Counts, pilot: Array, scores: Array, weights: Array
) -> pd.DataFrame:
    rows = [
        {
            "carrier": one.member.carrier_name,
            "basis": one.member.basis_name,
            "bandwidth": pilot[0] * one.member.adjust if one.member.carrier._smooths else np.nan,
            "edf": counts.pooled @ one.leverage,
            "llf": one.llf,
            "cv": one.cv,
        }
        for one in tried
    ]
    table = pd.DataFrame(rows).assign(
        criterion="auto", score=scores, weight=weights, chosen=weights > 0
    )
    return table.sort_values("score", kind="stable", ignore_index=True)
