"""From the `bandwidth` and `penalty` arguments to the final model."""

from collections.abc import Callable

import pandas as pd

from etglm._errors import BandwidthWarning, DataWarning, warn
from etglm._glm.model import Model
from etglm._pipeline import Bandwidth, Pipeline
from etglm._selection import from_theory, search
from etglm._settings import given_bandwidths

_FROM_THEORY: dict[str, Callable[[Pipeline], Bandwidth]] = {
    "amise": from_theory.amise,
    "local": from_theory.local,
}


def choose_bandwidth(pipeline: Pipeline) -> tuple[Bandwidth, pd.DataFrame | None]:
    settings, curve = pipeline.settings, None
    rule = settings.bandwidth
    if not isinstance(rule, str):
        return Bandwidth(given_bandwidths(settings, pipeline.formula.axes) * settings.adjust), None
    if rule in ("cv", "aic", *_FROM_THEORY) and not settings.carrier._smooths:
        raise ValueError(
            f"bandwidth={rule!r} has nothing to choose: carrier {settings.carrier.name} does not "
            "use the kernel. Leave bandwidth at its default, which only sets the cells' width."
        )
    if rule in _FROM_THEORY:
        bandwidth = _FROM_THEORY[rule](pipeline)
    elif rule in ("cv", "aic"):
        values, curve = search.best_bandwidth(pipeline, rule)
        bandwidth = Bandwidth(values)
    else:
        bandwidth = Bandwidth(pipeline.by_rule(rule))
    warn_of_heaps(pipeline)
    return bandwidth.times(settings.adjust), curve


def warn_of_heaps(pipeline: Pipeline) -> None:
    for name, ties in zip(pipeline.formula.axes, pipeline.ties, strict=True):
        if ties.heap:
            warn(
                f"Column {name!r} has heavy ties: {ties.heap[1]:.0%} of it equals "
                f"{ties.heap[0]:g}. A density cannot hold a point mass, so it is smoothed with the "
                "rest. Consider fitting the other values alone, or giving a number as bandwidth.",
                DataWarning,
            )


def final_model(pipeline: Pipeline, bandwidth: Bandwidth) -> tuple[Model, pd.DataFrame | None]:
    penalty, curve = pipeline.settings.penalty, None
    model = pipeline.model(
        bandwidth, search.PENALTIES[0] if penalty == "cv" else penalty, final=True
    )
    if penalty == "cv":
        model, curve = search.best_penalty(model)
    smoother, carrier = model.problem.smoother, model.problem.carrier
    for axis, h in zip(smoother._grid.axes, smoother._bandwidths, strict=True):
        allowed = h * carrier._extent(1.0, h)[0]
        if carrier._smooths and (axis.widths > allowed * (1 + 1e-6)).any():
            warn(
                f"The cells of {axis.name!r} are up to {axis.widths.max():.4g} wide, wider than "
                f"the bandwidth of {h.min():.4g}, so they do the smoothing. Use more bins, or a "
                "wider bandwidth.",
                BandwidthWarning,
            )
    return model, curve
