"""What `fit` says where the data call for other arguments than it was given."""

import numpy as np

from etglm._base.errors import BandwidthWarning, DataWarning, warn
from etglm._estimate import recognise
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.glm.diagnosis import warn_of_jump
from etglm._estimate.glm.model import Model
from etglm._estimate.pipeline import Pipeline
from etglm._read.data.sample import Sample


def heaviest_row(sample: Sample) -> float:
    """The largest share of the sampling weight that one row holds. Zero without weights."""
    if sample.squares is sample.weights or sample.frequencies.sum() < 20:
        return 0.0
    return float((sample.squares / np.maximum(sample.weights, 1e-300)).max() / sample.size)


def advise(pipeline: Pipeline, model: Model) -> list[str]:
    """Notes for the summary. Where the answer is far off, it warns as well."""
    if (heavy := heaviest_row(pipeline.sample)) > 0.25:
        share = "half" if abs(heavy - 0.5) < 0.03 else f"{heavy:.0%}"
        warn(
            f"One row holds {share} of the weight, so the data are worth only "
            f"{pipeline.sample.size:.1f} rows, and the estimate can be a spike on that one. Check "
            "or trim weights=, or use etglm.auto().",
            DataWarning,
        )
    if smooths(model.problem.carrier) and not any(kind.step for kind in pipeline.kinds):
        warn_of_jump(pipeline.basis)
    notes = []
    for axis in range(len(pipeline.kinds)):
        if not pipeline.kinds[axis].step:
            _warn_of_bandwidth(pipeline, model, axis)
            notes += [_on_kind(pipeline, axis), _on_bounds(pipeline, model, axis)]
    return [note for note in notes if note]


def _warn_of_bandwidth(pipeline: Pipeline, model: Model, axis: int) -> None:
    if not isinstance(pipeline.settings.bandwidth, str) or not smooths(model.problem.carrier):
        return
    margin, name = pipeline.sample.margins[axis], pipeline.formula.axes[axis]
    h, ties = float(model.problem.smoother.bandwidths[axis].min()), pipeline.ties[axis]
    if h > 2 * margin.spread[0] and h > 3 * ties.resolution and not ties.heap:
        share = np.cumsum(margin.weights)[:-1] / margin.size
        if (np.diff(margin.x)[(share > 0.05) & (share < 0.95)] > 3 * h).any() and len(
            margin.x
        ) >= 20:
            warn(
                f"{name!r} falls into clusters far apart, and the bandwidth, {h:.3g}, is too wide "
                "for the clusters themselves. Give a smaller number as bandwidth, or use "
                "etglm.auto().",
                BandwidthWarning,
            )
    if h < 0.5 * (step := ties.heaped_on):
        warn(
            f"{name!r} is heaped on multiples of {step:g}, and the bandwidth, {h:.3g}, draws a "
            f"peak on each. To smooth over them pass bandwidth={0.6 * step:g}, or use "
            "etglm.auto().",
            BandwidthWarning,
        )


def _on_kind(pipeline: Pipeline, axis: int) -> str:
    margin, name, kind = (
        pipeline.sample.margins[axis],
        pipeline.formula.axes[axis],
        pipeline.kinds[axis],
    )
    if len(pipeline.kinds) > 1 or margin.step[0] or margin.frequencies.max() < 2 or kind.scale:
        return ""
    if recognise.is_counts(margin.x, margin.frequencies):
        return f"{name} looks like counts, but is fitted as continuous. Consider discrete=True."
    if heaps := recognise.atoms(margin.x, margin.frequencies):
        listed = ", ".join(f"{value:.12g}" for value in heaps)
        return f"{name} has a heap at {listed}, which is smoothed over. Consider atoms=[{listed}]."
    return ""


def _on_bounds(pipeline: Pipeline, model: Model, axis: int) -> str:
    problem, margin = model.problem, pipeline.sample.margins[axis]
    cells, kind = problem.counts.grid.axes[axis], pipeline.kinds[axis]
    low, high = kind.scale.inverse([margin.low[0], margin.high[0]])
    if kind.period or low < 0 < high:
        return ""
    first, last = recognise.bounds(kind.scale.inverse(margin.x), margin.weights)
    first = 0.0 if low >= 0 else first
    x = cells.values[np.unravel_index(problem.cells, problem.counts.grid.shape)[axis]]
    if (share := model.fitted[(x < first) | (x > last)].sum() / problem.counts.size) <= 0.02:
        return ""
    ends = "(" + ", ".join("None" if np.isinf(end) else f"{end:g}" for end in (first, last)) + ")"
    where = "below 0" if last == np.inf else f"outside {ends}"
    support = ends if len(pipeline.kinds) == 1 else f"{{{cells.name!r}: {ends}}}"
    return (
        f"{share:.0%} of the fitted mass of {cells.name} lies {where}, where there are no rows. "
        f"Consider support={support}"
        + (" or transform='log'." if low > 0 and last == np.inf else ".")
    )
