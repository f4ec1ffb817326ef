"""From the `bandwidth` and `penalty` arguments to the final model."""

from collections.abc import Callable

import pandas as pd

from etglm._base.errors import BandwidthWarning, DataWarning, warn
from etglm._estimate.carriers.contract import smooths, widest_cell
from etglm._estimate.glm.model import Model
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._estimate.settings import given_bandwidths
from etglm._models.plain import amise, bandwidth_search

_BY_AMISE: dict[str, Callable[[Pipeline], Bandwidth]] = {"amise": amise.amise, "local": amise.local}


def choose_bandwidth(pipeline: Pipeline) -> tuple[Bandwidth, pd.DataFrame | None]:
    settings, curve = pipeline.settings, None
    rule = settings.bandwidth
    if not isinstance(rule, str):
        return Bandwidth(given_bandwidths(settings, pipeline.formula.axes) * settings.adjust), None
    if rule in ("cv", "aic", *_BY_AMISE) and not smooths(settings.carrier):
        raise ValueError(
            f"bandwidth={rule!r} has nothing to choose: carrier {settings.carrier.name} does not "
            "use the kernel. Leave bandwidth at its default, which only sets the cells' width."
        )
    if rule in _BY_AMISE:
        bandwidth = _BY_AMISE[rule](pipeline)
    elif rule in ("cv", "aic"):
        values, curve = bandwidth_search.best_bandwidth(pipeline, rule)
        bandwidth = Bandwidth(values)
    else:
        bandwidth = Bandwidth(pipeline.by_rule(rule))
    warn_of_heaps(pipeline)
    return bandwidth.times(settings.adjust), curve


def warn_of_heaps(pipeline: Pipeline) -> None:
    for name, ties, kind in zip(pipeline.formula.axes, pipeline.ties, pipeline.kinds, strict=True):
        value = float(f"{kind.scale.inverse(ties.heap[0]):.12g}") if ties.heap else 0
        if ties.heap:
            warn(
                f"Column {name!r} has heavy ties: {ties.heap[1]:.0%} of it equals "
                f"{value:g}. A density cannot hold a point mass, so it is smoothed with the "
                f"rest. On one axis, pass atoms=[{value:.12g}]; or give a number as bandwidth.",
                DataWarning,
            )


def final_model(pipeline: Pipeline, bandwidth: Bandwidth) -> tuple[Model, pd.DataFrame | None]:
    penalty, curve = pipeline.settings.penalty, None
    model = pipeline.model(
        bandwidth, bandwidth_search.PENALTIES[0] if penalty == "cv" else penalty, final=True
    )
    if penalty == "cv":
        model, curve = bandwidth_search.best_penalty(model)
    smoother, carrier = model.problem.smoother, model.problem.carrier
    for axis, h in zip(smoother.grid.axes, smoother.bandwidths, strict=True):
        allowed = widest_cell(carrier, h)
        if smooths(carrier) and not axis.discrete and (axis.widths > allowed * (1 + 1e-6)).any():
            warn(
                f"The cells of {axis.name!r} are up to {axis.widths.max():.4g} wide, wider than "
                f"the bandwidth of {h.min():.4g}, so they do the smoothing. Use more bins, or a "
                "wider bandwidth.",
                BandwidthWarning,
            )
    return model, curve
