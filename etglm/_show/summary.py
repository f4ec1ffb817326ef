"""What the summary of a density says."""

from etglm._estimate.carriers.contract import smooths
from etglm._estimate.glm.reported import deviance
from etglm._infer.record import Record
from etglm._show.page import Summary, coefficient_rows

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


def _count(value: float) -> str:
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.1f}"


def summarise(record: Record, alpha: float) -> Summary:
    problem, settings, inference = record.model.problem, record.settings, record.inference
    grid, kernels = problem.counts.grid, smooths(settings.carrier)
    heading = [("Formula", record.formula), ("Carrier", settings.carrier.name)]
    if record.labels:
        sizes = zip(record.group_keys, problem.counts.sizes, strict=True)
        heading.append(("Groups", ", ".join(f"{key} ({_count(round(n, 1))})" for key, n in sizes)))
    supports = [f"({axis.support[0]:g}, {axis.support[1]:g})" for axis in grid.axes]
    if len(supports) > 1:
        named = zip(grid.names, supports, strict=True)
        heading.append(("Support", ", ".join(f"{name} {support}" for name, support in named)))
    cells = " x ".join(map(str, grid.shape))
    if len(grid.axes) == 1 and grid.axes[0].step:
        cells += f" of width {grid.axes[0].step:.3g}"
    left = [
        ("No. Observations", _count(record.nobs)),
        *[("Effective size", f"{problem.counts.size:.1f} (weighted)")] * bool(record.weights),
        ("Rows dropped", f"{record.dropped}" + " (missing)" * bool(record.dropped)),
        ("Kernel", settings.kernel + " (not used)" * (not kernels)),
        ("Bandwidth", _bandwidth(record)),
        ("Cells", cells),
        *[("Support", supports[0])] * (len(supports) == 1),
    ]
    if record.model.penalty is not None:
        left.append(
            ("Ridge penalty", f"{record.model.penalty:.3g}" + " (cv)" * (settings.penalty == "cv"))
        )
    right = [
        ("Carrier deviance", f"{deviance(inference.null):.2f}"),
        ("Residual deviance", f"{deviance(record.model):.2f}"),
        ("Effective df (edf)", f"{inference.edf:.2f}"),
        ("Log-likelihood", f"{inference.llf:.2f}"),
        ("AIC", f"{2 * (inference.edf - inference.llf):.2f}"),
        ("Covariance", record.cov_type),
    ]
    notes = [*record.notes, _COVARIANCE_NOTES.get(record.cov_type, "")]
    notes.append("The deviances are not chi-squared: test terms by anova(), the fit by gof().")
    table = coefficient_rows(inference.coefficients(alpha), alpha)
    return Summary(
        "Efron-Tibshirani density estimate", heading, left, right, table, [n for n in notes if n]
    )


def brief(record: Record) -> str:
    groups = f" in {len(record.labels)} groups" if record.labels else ""
    return (
        f"<etglm fit: {record.formula}\n"
        f"  {_count(record.nobs)} observations{groups}; coefficients: {len(record.model.theta)}\n"
        f"  carrier: {record.settings.carrier.name}; bandwidth: {_bandwidth(record)}>"
    )
