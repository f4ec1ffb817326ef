"""What the summary of a conditional density says."""

import pandas as pd

from etglm._models.conditional.record import ConditionalRecord
from etglm._read.formula import text
from etglm._show.page import Summary, coefficient_rows, count

_LISTED = 12
_CHANGES = {"scale": "spread", "shape": "shape"}


def _on_scale(record: ConditionalRecord) -> str:
    outcome = record.forecaster.outcome
    return outcome.scale.code(str(outcome.name))


def _titles(record: ConditionalRecord) -> dict[str, str]:
    atoms = " or ".join(f"{atom:g}" for atom in record.forecaster.outcome.atoms)
    counts = record.forecaster.outcome.negative_binomial
    return {
        "location": "location: log of the mean"
        if counts
        else f"location: mean of {_on_scale(record)}",
        "scale": "scale: log σ, for a variance of m + σ²m²" if counts else "scale: log of its sd",
        "shape": "shape: tilts t1 to t6",
        "atoms": f"atoms: log odds of {atoms}",
    }


def _table(record: ConditionalRecord, alpha: float) -> list[list[str]]:
    table, titles = record.evidence.coefficients(alpha), _titles(record)
    header, *body = coefficient_rows(table.droplevel("block"), alpha)
    rows, last = [header], None
    for (block, _), (term, *cells) in zip(table.index, body, strict=True):
        if block != last:
            rows.append([f"[{titles[block]}]", *[""] * len(cells)])
        rows.append([term, *cells])
        last = block
    return rows


def _score_notes(tests: pd.DataFrame) -> list[str]:
    notes = []
    for block, rows in tests.dropna().sort_values("pvalue").groupby("block"):
        listed = [
            f"{row.term} (p {'< 0.001' if row.pvalue < 0.001 else f'= {row.pvalue:.3f}'})"
            for row in rows.head(_LISTED).itertuples()
        ]
        more = ", and more in score_tests()" * (len(rows) > _LISTED)
        clear = rows["term"][rows["pvalue"] < 0.01].tolist()
        advice = f" Consider adding {' + '.join(clear[:3])} to {block}=." * bool(clear)
        notes.append(
            f"Score tests of whether the {_CHANGES[str(block)]} depends on: "
            f"{', '.join(listed)}{more}.{advice}"
        )
    return notes


def summarise(record: ConditionalRecord, alpha: float) -> Summary:
    request, outcome, held = record.request, record.forecaster.outcome, record.held
    heading = [("Formula", request.formula), ("Scale", request.scale), ("Shape", request.shape)]
    rule, adjust = request.options["bandwidth"], request.options["adjust"]
    chosen = "marginal likelihood" if record.carrier.endswith("tilted") else rule
    rule = (chosen if isinstance(rule, str) else "given") + f" x {adjust:g}" * (adjust != 1)
    left = [
        ("No. Observations", count(record.nobs)),
        *[("Effective size", f"{record.size:.1f} (weighted)")] * bool(held["weights"]),
        *[("Clusters", count(record.evidence.units))] * bool(held["clusters"]),
        *[("Strata", f"{record.evidence.strata}")] * bool(record.evidence.strata),
        *[("Censored or bracketed", count(record.censored))] * bool(record.censored),
        *[("Truncated, within", "({:g}, {:g})".format(*outcome.window))]
        * bool(held.get("truncated")),
        ("Rows dropped", f"{record.dropped}" + " (missing)" * bool(record.dropped)),
        *[("Transform", str(outcome.scale.name))] * bool(outcome.scale),
        *[("Discrete", f"steps of {outcome.step:g}")] * outcome.discrete,
        ("Carrier", record.carrier),
        *[("Bandwidth", f"{record.bandwidth:.4g} sd ({rule})")] * (record.bandwidth > 0),
    ]
    right = [
        ("Effective df (edf)", f"{record.edf:.2f}"),
        ("Log-likelihood", f"{record.llf:.2f}"),
        ("AIC", f"{2 * record.edf - 2 * record.llf:.2f}"),
        ("Covariance", "cluster sandwich" if held["clusters"] else "sandwich"),
    ]
    notes = [*_score_notes(record.later.score_tests), *record.notes]
    if record.penalty is not None:
        chosen = " (cv)" * (request.options["penalty"] in ("cv", None))
        right.append(("Ridge on the shape", f"{record.penalty:.3g}{chosen}"))
        notes.append("The shape's coefficients are shrunk. Test its terms by anova().")
    title = "Conditional Efron-Tibshirani density estimate"
    return Summary(title, heading, left, right, _table(record, alpha), notes)


def described(record: ConditionalRecord) -> str:
    """The three formulas on one line, without those that have no terms."""
    request = record.request
    sides = {"scale": request.scale, "shape": request.shape}
    extra = [f"{name} ~ {text.sides(side)[1]}" for name, side in sides.items()]
    return "; ".join([request.formula, *(part for part in extra if not part.endswith("~ 1"))])


def brief(record: ConditionalRecord) -> str:
    return (
        f"<etglm conditional: {described(record)}\n"
        f"  {count(record.nobs)} observations; effective df: {record.edf:.1f}>"
    )
