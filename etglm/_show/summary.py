"""What the summary of a density says."""

import numpy as np

from etglm._base.types import Foreign
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.density.line import Line
from etglm._estimate.grid.cells import Axis
from etglm._estimate.grid.counts import Counts
from etglm._infer.nesting import difference_note
from etglm._infer.record import Record
from etglm._show.page import Facts, Summary, coefficient_rows, count

_COVARIANCE_NOTES = {
    "naive": "These standard errors treat the carrier as fixed, and are usually far too large.",
    "delta": "Delta-method standard errors allow for the carrier, but are low in small samples.",
}


def _bandwidth(record: Record) -> str:
    settings, widths = record.settings, record.model.problem.smoother.bandwidths[0]
    rule = record.rule
    rule += f" x {settings.adjust:g}" if settings.adjust != 1 else ""
    rule += f", {widths.min():.3g} to {widths.max():.3g}" if len(widths) > 1 else ""
    return f"{', '.join(f'{h:.4g}' for h in record.bandwidth)} ({rule})"


def _everyone(record: Record) -> Counts:
    """Counts that include the rows at atoms."""
    return (record.atoms or record).model.problem.counts


def _scales(axes: list[Axis], bandwidth: bool) -> str:
    where = "at the median" if any(axis.scale.unit != 1 for axis in axes) else "on this scale"
    codes = ", ".join(axis.scale.code(str(axis.name)) for axis in axes)
    return codes + f"; the bandwidth is {where}" * bandwidth


def _lattice(record: Record) -> str:
    (axis,), line = record.grid.axes, record.distribution(None)
    assert isinstance(line, Line)
    (low, high), step = axis.bounds, axis.lattice
    start = low if low > -np.inf else line.ppf(np.array([0.5]))[0] % step
    values = [f"{value:.10g}" for value in start + step * np.arange(4) if value < high + step / 2]
    if high > start + 3.5 * step:
        values[3:] = ["...", f"{high:.10g}"] if high < np.inf else ["..."]
    return ", ".join(["..."] * bool(low == -np.inf) + values)


def _kinds(record: Record) -> Facts:
    """A line for each way in which the column is not plain."""
    axes, lines = record.grid.axes, []
    if scaled := [axis for axis in axes if axis.scale]:
        lines.append(("Scale", _scales(scaled, bool(_smoothing(record)))))
    if axes[0].lattice:
        lines.append(("Lattice", _lattice(record)))
    if record.atoms is not None:
        masses = zip(record.atoms.values, record.atoms.probabilities(None), strict=True)
        lines.append(("Atoms", ", ".join(f"{x:.10g} (probability {p:.3g})" for x, p in masses)))
    if periods := [(axis.name, *axis.period) for axis in axes if axis.period is not None]:
        spans = (f"{name} from {low:g} to {high:g}" for name, low, high in periods)
        lines.append(("Period", ", ".join(spans)))
    return lines


def _by(columns: Foreign) -> str:
    """The columns that an argument named, if it did."""
    names = [columns] if isinstance(columns, str) else columns
    return f" by {' and '.join(map(str, names))}" if isinstance(names, tuple | list) else ""


def _sampling(record: Record) -> Facts:
    """A line for each way in which the rows are not a plain random sample."""
    counts, lines = _everyone(record), []
    if record.clusters and counts.repeats is not None:
        # With intervals, and with rows that are their own clusters, the units are not the clusters.
        listed = record.intervals is None and (counts.repeats == 1).all()
        which = f"{len(counts.repeats) if listed else ''}{_by(record.clusters)}".strip() or "given"
        lines.append(("Clusters", f"{which}; design effect {record.design_effect:.2f}"))
    if record.strata:
        number = 1 if counts.strata is None else len(np.unique(counts.strata))
        lines.append(("Strata", f"{number}{_by(record.strata)}"))
    if record.truncated:
        lines.append(("Truncated", truncation(record.truncated)))
    return lines


def truncation(limits: Foreign) -> str:
    """In words, from what a record keeps of `truncated`."""
    if limits is True:
        return "at each row's own limits"
    named = [
        f"{side} {limit if isinstance(limit, str) else format(limit, 'g')}"
        for side, limit in zip(("above", "up to"), limits, strict=True)
        if limit not in (None, -np.inf, np.inf)
    ]
    return f"seen only {' and '.join(named)}" if named else "no limits"


def _heading(record: Record) -> Facts:
    lines = [("Formula", record.formula), ("Carrier", record.settings.carrier.name)]
    if record.subset:
        lines.append(("Subset", record.subset if isinstance(record.subset, str) else "given"))
    if record.labels:
        sizes = zip(record.group_keys, _everyone(record).sizes * record.design_effect, strict=True)
        lines.append(("Groups", ", ".join(f"{key} ({count(round(n, 1))})" for key, n in sizes)))
    if len(axes := record.grid.axes) > 1:
        lines.append(("Support", ", ".join(f"{axis.name} {_support(axis)}" for axis in axes)))
    return lines + _kinds(record) + _sampling(record)


def _support(axis: Axis) -> str:
    return f"({axis.bounds[0]:g}, {axis.bounds[1]:g})"


def _smoothing(record: Record) -> Facts:
    if record.intervals is not None and record.rule == "auto":
        return []
    unused = " (not used)" * (not smooths(record.settings.carrier))
    return [("Kernel", record.settings.kernel + unused), ("Bandwidth", _bandwidth(record))]


def _settings(record: Record) -> Facts:
    settings, grid = record.settings, record.grid
    cells = " x ".join(map(str, grid.shape))
    if len(grid.axes) == 1 and grid.axes[0].step:
        cells += f" of width {grid.axes[0].step:.3g}"
    lines = [("No. Observations", count(record.nobs))]
    if why := ["weighted"] * bool(record.weights) + ["clustered"] * (record.design_effect > 1):
        lines.append(("Effective size", f"{_everyone(record).size:.1f} ({', '.join(why)})"))
    lines += [
        ("Rows dropped", f"{record.dropped}" + " (missing)" * bool(record.dropped)),
        *_smoothing(record),
        ("Cells", cells),
        *[("Support", _support(grid.axes[0]))] * (len(grid.axes) == 1),
    ]
    if record.model.penalty is not None:
        chosen = " (cv)" * (settings.penalty == "cv")
        lines.append(("Ridge penalty", f"{record.model.penalty:.3g}{chosen}"))
    return lines


def summarise(record: Record, alpha: float) -> Summary:
    right = [
        ("Effective df (edf)", f"{record.edf:.2f}"),
        ("Log-likelihood", f"{record.llf:.2f}"),
        ("AIC", f"{record.aic:.2f}"),
        ("Covariance", record.cov_type),
    ]
    notes = [*record.notes, difference_note(record), _COVARIANCE_NOTES.get(record.cov_type, "")]
    if record.atoms is not None:
        notes.append("The atom[...] coefficients are log odds of an atom against the other rows.")
    if record.intervals is None:
        right[:0] = [
            ("Carrier deviance", f"{record.inference.up_to(-1).deviance:.2f}"),
            ("Residual deviance", f"{record.inference.deviance:.2f}"),
        ]
        notes.append("The deviances are not chi-squared: test terms by anova(), the fit by gof().")
    table = coefficient_rows(record.coefficients(alpha), alpha)
    title, notes = "Efron-Tibshirani density estimate", [note for note in notes if note]
    return Summary(title, _heading(record), _settings(record), right, table, notes)


def brief(record: Record) -> str:
    groups = f" in {len(record.labels)} groups" if record.labels else ""
    atoms = record.atoms.model.theta[record.atom_coefficients] if record.atoms else ()
    number = len(record.model.theta) + len(atoms)
    return (
        f"<etglm fit: {record.formula}\n"
        f"  {count(record.nobs)} observations{groups}; coefficients: {number}\n"
        f"  carrier: {record.settings.carrier.name}; bandwidth: {_bandwidth(record)}>"
    )
