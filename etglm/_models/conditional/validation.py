"""What a conditional fit refuses of its intervals, limits and offsets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from etglm._base.errors import DataWarning, NotEstimable, warn
from etglm._base.types import Array, Name
from etglm._estimate.carriers.contract import Carrier
from etglm._models.conditional.interval_stages import takes_intervals
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.read import Cases
from etglm._models.conditional.response import Response
from etglm._read.design.terms import Terms
from etglm._read.formula.factors import Factor
from etglm._read.intervals.bounds import Bounds, check_linked, shortcoming, shown


def check_rows(name: Name, cases: Cases) -> None:
    """Refuse intervals and limits from which no density can be learned."""
    if (bounds := cases.bounds) is None:
        return
    ends = np.unique(np.r_[bounds.low, bounds.high])
    cause = shortcoming(bounds.low, bounds.high, (-np.inf, np.inf))
    # With covariates, rows that could share one value may still say how far apart they lie.
    if cause and not (cause.startswith("could") and len(cases.columns) > 1):
        raise NotEstimable(f"The rows of {name!r} {cause}, so they show no spread. Add other rows.")
    if bounds.is_censored and np.isfinite(ends).sum() < 2:
        raise NotEstimable(
            f"The rows of {name!r} say only on which side of one value they lie, so they show no "
            "spread. Fit a logistic regression to that side instead."
        )
    counts = cases.masses.frequencies
    fewest = min(counts @ np.isfinite(end) for end in (bounds.low, bounds.high))
    if fewest < min(5, counts.sum() / 2):
        warn(
            f"All but {fewest:g} of the rows of {name!r} are censored on the same side, so the fit "
            "is little more than a guess.",
            DataWarning,
        )
    check_linked(name, bounds, counts)


def allows_atom(bounds: Bounds, atom: float) -> bool:
    """Whether every row is known to be at this value or not, and none is truncated."""
    return not (bounds.is_truncated or ((bounds.low < atom) & (atom <= bounds.high)).any())


def check_kind(outcome: Outcome, bounds: Bounds, carrier: Carrier) -> None:
    """Refuse the options that do not go with these intervals."""
    name, wide, (low, high) = outcome.name, ~bounds.exact, outcome.scale.ends
    if not takes_intervals(carrier):
        raise ValueError(
            f"With intervals, censored= or truncated=, a conditional density does not take carrier "
            f"{carrier.name}. Give 'kde', or one shape on the whole line, such as scipy's norm, "
            "logistic or gumbel_l; with transform='log' those are lognormal, log-logistic and "
            "Weibull regression."
        )
    if (outside := wide & ((bounds.high <= low) | (bounds.low >= high))).any():
        k = outside.argmax()
        raise ValueError(
            f"transform={outcome.scale.name!r} needs values inside ({low:g}, {high:g}), but "
            f"{name!r} has {shown(bounds.low[k], bounds.high[k])}. Pass transform='asinh' or None."
        )
    for atom in outcome.atoms:
        if not allows_atom(bounds, atom):
            raise ValueError(
                f"atoms do not go with truncated=, or with an interval that holds the atom, as "
                f"here at {atom:g}. Leave atoms= out."
            )
    if outcome.discrete and (wide & (bounds.high < np.inf)).any():
        raise ValueError(
            f"discrete=True takes censored= and truncated=, but {name!r} holds brackets. Leave "
            "discrete out, and give each bracket the real interval that it covers."
        )
    if outcome.discrete and (bounds.exact & (bounds.low <= bounds.floor)).any():
        raise ValueError(
            f"Column {name!r} has counts on their lower truncation limit, but a count must lie "
            "above it. For counts that cannot be zero, pass truncated=(0, None)."
        )


def check_offsets(offsets: Sequence[Factor], cases: Cases) -> None:
    for factor in offsets:
        shown_as = "offset" + factor.code.removeprefix("I")
        values = np.asarray(factor.learn(cases.columns, cases.masses.weights))
        if values.dtype.kind not in "fiu" or values.shape != (len(cases.index),):
            raise TypeError(f"The term {shown_as} must give one number for each row.")
        if (bad := ~np.isfinite(values)).any():
            at = ", ".join(f"{c} = {cases.columns[c][bad.argmax()]}" for c in factor.columns)
            raise ValueError(
                f"The term {shown_as} is not finite on {bad.sum():,} row(s), as at {at}. An "
                "exposure must be above zero: a row with none says nothing of the rate, so leave "
                "it out with subset=."
            )


def one_sided_level(terms: Terms, cases: Cases, response: Response) -> str:
    """A level of some term whose rows are all open on one side, in words; or nothing.

    Its coefficient has no finite estimate. A number that takes two values has levels too.
    """
    if response.bounds is None or response.bounds.exact.all():
        return ""
    own, used = response.on_scale(rounded=False)[0], response.masses.weights > 0
    sides = [own.high == np.inf] + [own.low == -np.inf] * (not response.outcome.discrete)
    codes = {code: _level_codes(terms, code, cases) for code in terms.variables}
    for term in terms.terms:
        if all(codes[code] is not None for code in term):
            _, cells = np.unique([codes[code] for code in term], axis=1, return_inverse=True)  # type: ignore[call-overload]
            sizes = np.bincount(cells := cells.ravel(), used)
            for side in sides:
                if (lost := (np.bincount(cells, side & used) == sizes) & (sizes > 0)).any():
                    row = np.argmax(cells == lost.argmax())
                    names = dict.fromkeys(
                        c for v in term for c in terms.variables[v].factor.columns
                    )
                    at = " and ".join(f"{c} = {cases.columns[c][row]}" for c in names)
                    return f"The rows with {at} are all censored on the same side"
    return ""


def _level_codes(terms: Terms, code: str, cases: Cases) -> Array | None:
    variable = terms.variables[code]
    values = variable.factor(cases.columns)
    labels = np.asarray(values.data if hasattr(values, "contrast") else values)
    if labels.ndim > 1:
        return None
    codes, levels = pd.factorize(labels)
    return np.asarray(codes) if variable.levels is not None or len(levels) == 2 else None
