"""What the summary of a local false discovery rate fit says."""

import pandas as pd

from etglm._models.fdr import inference, prior
from etglm._models.fdr.record import FdrRecord
from etglm._show.page import Summary, coefficient_rows


def summarise(record: FdrRecord, table: pd.DataFrame, alpha: float) -> Summary:
    cases, empirical = record.cases, record.mixture.empirical
    null = "normal, estimated from the z-values" if empirical else "N(0, 1), as theory has it"
    left = [
        ("No. Observations", str(len(cases.rows))),
        ("Rows dropped", str(len(cases.z) - len(cases.rows))),
        ("Covariance", "sandwich" + (f", {record.clusters} clusters" if record.clusters else "")),
    ]
    right = [
        ("Non-null cases", f"{len(cases.rows) * (1 - record.params['share']):.0f}"),
        ("With fdr <= 0.2", str((table["fdr"] <= 0.2).sum())),
        ("With qvalue <= 0.1", str((table["qvalue"] <= 0.1).sum())),
    ]
    assumed = (
        "Small effects cannot be told from the null, so it is assumed that a real effect is at "
        f"least {prior.NEAREST:g} null standard deviations from zero"
    )
    notes = [
        f"{assumed}, and that few are near that limit. Smaller ones count as null and widen it, "
        "which errs towards fewer discoveries."
        if empirical
        else f"{assumed}. Smaller ones count partly as null."
    ]
    if record.design:
        notes.append(
            "The terms add to the log odds that a case is null; share is the mean over the cases. "
            "For fdr and the effects, the terms are shrunk as far as their evidence is weak."
        )
    rows = coefficient_rows(inference.coefficients(record, alpha), alpha)
    tests = [k for k, name in enumerate(rows[0]) if name in ("t", "z", "P>|t|", "P>|z|")]
    for row in rows[1:4]:  # no one asks whether the null's sd or share is zero
        row[:] = ["" if k in tests else cell for k, cell in enumerate(row)]
    if not record.design:
        rows = [[cell for k, cell in enumerate(row) if k not in tests] for row in rows]
    heading = [("Formula", record.formula), ("Null", null)]
    return Summary(
        "Local false discovery rates", heading, left, right, rows, [*notes, *record.notes]
    )
