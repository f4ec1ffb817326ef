"""What the summary of a joint density says."""

import numpy as np

from etglm._models.joint.record import JointRecord
from etglm._models.joint.scores import NORMAL, STANDARD, Column
from etglm._show.page import Summary, count, number


def _kind(column: Column) -> str:
    step, atoms = column.line.step, column.line.atoms[0]
    kind = "continuous" if not step else "counts" if step == 1 else f"steps of {step:g}"
    if len(atoms) > 2:
        return f"{kind}, {len(atoms)} atoms"
    return (
        kind
        + f", atom{'s' * (len(atoms) > 1)} at {' and '.join(map('{:.10g}'.format, atoms))}"
        * bool(len(atoms))
    )


def _dependence(record: JointRecord) -> str:
    """The share of each kind of scores, and the mixture that has the most weight among them."""
    parts = []
    for kind in (NORMAL, STANDARD):
        mine = record.search[record.search["basis"] == kind]
        if (share := mine["weight"].sum()) >= 0.005:
            parts.append(f"{share:.0%} on {kind} (chiefly {mine['carrier'].iloc[0]})")
    return "; ".join(parts)


def summarise(record: JointRecord) -> Summary:
    density = record.density
    heading = [("Formula", record.formula), ("Dependence", _dependence(record))]
    for name in ("subset", "weights", "counts", "clusters", "strata"):
        if value := getattr(record, name):
            names = value if isinstance(value, tuple) else ["given" if value is True else value]
            heading.append((name.capitalize(), ", ".join(map(str, names))))
    left = [("No. Observations", count(record.nobs))]
    if record.size < record.nobs * (1 - 1e-6):
        left.append(("Effective size", f"{record.size:.1f}"))
    left.append(("Rows dropped", f"{record.dropped}" + " (missing)" * bool(record.dropped)))
    right = [
        ("Effective df (edf)", f"{record.edf:.2f}"),
        ("Log-likelihood", f"{record.llf:.2f}"),
        ("AIC", f"{record.aic:.2f}"),
    ]
    table = [["", "kind", "scale", "support", "mean", "std"]]
    for column, mean, sd in zip(
        density.columns, density.mean(), np.sqrt(density.var()), strict=True
    ):
        support, scale = "({:g}, {:g})".format(*column.line.support), column.axis.scale.name
        row = [_kind(column), scale or "plain", support, number(mean), number(sd)]
        table.append([str(column.axis.name), *row])
    notes = [
        *record.notes,
        "auto chose each column's kind, scale and support, unless it was told. To overrule it, "
        "pass discrete, atoms, transform or support as a dict by column.",
        f"The dependence is a weighted average of {record.search['chosen'].sum()} of "
        f"{len(record.search)} candidates (see .search).",
    ]
    return Summary("Joint density estimate", heading, left, right, table, notes)


def brief(record: JointRecord) -> str:
    return (
        f"<etglm fit: {record.formula}\n"
        f"  {count(record.nobs)} observations; dependence: {_dependence(record)}>"
    )
