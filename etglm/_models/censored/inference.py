"""Inference from intervals. The spread-out counts are not data, so tests use the intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
from scipy.special import xlogy

from etglm._base.caching import cached_property
from etglm._base.types import Array, Foreign
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model, fit_model
from etglm._infer import pvalues
from etglm._infer.inference import Inference
from etglm._infer.pvalues import TestResult
from etglm._models.censored import group_tilts
from etglm._models.censored.e_step import Spreading, interpolated
from etglm._read.intervals.distinct import Intervals

# Each coefficient between groups is tested by a refit, up to this many. More get Wald tests.
_REFITTED_COLUMNS = 20
# Tests allow for this share of the variance that the prior gives to the shape within intervals.
_ROUGHNESS = 0.25


@dataclass(frozen=True, kw_only=True)
class CensoredInference(Inference):
    """The added fields are those of `Observed`."""

    spreading: Spreading
    terms: Array
    observed_llf: float
    table: Intervals | None
    digest: str

    @cached_property
    def llf(self) -> float:
        return self.observed_llf

    @cached_property
    def edf(self) -> float:
        return trace(self.model, self.spreading)

    @cached_property
    def optimism(self) -> float:
        return self.edf

    @cached_property
    def deviance(self) -> float:
        """Against the brackets' own shares. For other rows it is -2 llf, on the fit's scale."""
        on = self.spreading.link
        fitted = on.log_likelihood(self.model.problem.on_grid(self.model.log_fitted, -np.inf))
        if self.table is None:
            return 2 * float(on.exact.sum(axis=0) @ np.log(on.grid.volumes) - fitted)
        best = xlogy(on.wide.weights, on.wide.weights / on.sizes[on.wide.groups]).sum()
        return 2 * float(best - fitted)

    @property
    def regrouping(self) -> NoReturn:
        raise ValueError(
            "gof() and residuals() need exact values, but these rows are intervals or censored. "
            "Look at plot_diagnostics(), and compare models by aic or anova()."
        )

    def comparable(self, other: Inference) -> bool:
        """Spread-out counts differ with the formula, so it is the observed rows that must agree."""
        if not isinstance(other, CensoredInference):
            raise ValueError("anova() cannot compare a fit to intervals with one to exact values.")
        a, b = self.model.problem, other.model.problem
        (x,), (y,) = a.counts.grid.axes, b.counts.grid.axes
        same = self.digest == other.digest and a.carrier.name == b.carrier.name
        if same and self.spreading.smooth:
            widths = a.smoother.bandwidths[0], b.smoother.bandwidths[0]
            same = len(a.live) == len(b.live) and np.allclose(*widths, atol=0)
        if not (same and x.scale == y.scale and x.support == y.support):
            raise ValueError(
                "anova() cannot compare models that differ in their intervals, groups, carrier, "
                "bandwidth, transform or support. Change only the terms, by update(formula=...)."
            )
        return True

    def up_to(self, term: int) -> "CensoredInference":
        """Refitted to the intervals, which fewer terms spread differently."""
        model = self.model
        keep = [k for k, owner in enumerate(model.design.owners) if owner <= term]
        if len(keep) == len(model.theta):
            return self
        fit, terms = self.spreading.fit, self.terms[:, :, keep]
        fit = group_tilts.tilted(fit, group_tilts.directions(fit, terms, self.spreading.smooth))
        spreading = replace(self.spreading, fit=fit)
        counts = spreading.counts()
        problem = replace(model.problem.with_counts(counts.values), counts=counts)
        smaller = fit_model(problem, model.design.select(keep), model.penalty)
        return replace(self, model=smaller, spreading=spreading, terms=terms, observed_llf=np.nan)

    def against(self, small: Model) -> TestResult | None:
        if (within := _coordinates(small, self.model)) is None:
            return None
        verdict = _ratio_test(
            self.spreading.fit, self.terms @ within, self.terms, self.spreading.smooth
        )
        if verdict.df >= len(self.model.theta) - len(small.theta):
            return verdict
        return self.wald_test(
            small
        )  # a kernel carrier leaves shared terms no likelihood of their own

    def difference(self, groups: Sequence[int] | None = None) -> TestResult:
        fit, terms = self.spreading.fit, self.terms
        if groups is not None:
            chosen = sorted(groups)
            fit = replace(fit, link=fit.link.of_groups(chosen), own=fit.own[chosen])
            terms = terms[chosen]
        alike = np.broadcast_to(terms.mean(axis=0), terms.shape)
        return _ratio_test(fit, alike, terms, self.spreading.smooth)

    @cached_property
    def group_pvalues(self) -> dict[int, float]:
        first = self.model.design.constants
        differing = first + np.flatnonzero(np.ptp(self.terms[:, :, first:], axis=0).any(axis=0))
        verdicts = {
            int(k): _ratio_test(
                self.spreading.fit, np.delete(self.terms, k, 2), self.terms, self.spreading.smooth
            )
            for k in (differing if len(differing) <= _REFITTED_COLUMNS else ())
        }
        return {k: verdict.pvalue for k, verdict in verdicts.items() if verdict.df}


def IntervalInference(*parts: Foreign, observed: Foreign) -> Foreign:
    return observed.inference(Inference(*parts))


def trace(model: Model, spreading: Spreading) -> float:
    """The edf: the sum over rows of how much each raises its own log fitted count."""
    problem, link, influence = model.problem, spreading.link, Influence(model)
    counts, (groups, cells) = problem.counts, spreading.filled
    moves = (spreading.effects() * spreading.masses[0][:, None]).reshape(-1, *counts.values.shape)
    own = np.zeros((len(moves), counts.grid.size))
    own[np.arange(len(cells)), cells] = 1
    own[len(cells) :] = link.shares(problem.on_grid(model.log_fitted, -np.inf))
    groups, own = np.r_[groups, link.wide.groups], own[:, problem.live]
    carrier = influence.derivative.apply(moves.sum(axis=1).T)[problem.live]
    steps = moves[:, :, problem.live].reshape(len(moves), -1) @ influence.gradient
    total = (own * carrier.T).sum()
    for group, basis in enumerate(np.split(model.basis, problem.groups)):
        total += (own[groups == group] @ basis * steps[groups == group]).sum()
    return float(total)


def _coordinates(small: Model, large: Model) -> Array | None:
    """The small design's columns in terms of the large one's, whose cells may reach further."""
    nodes, at = (m.problem.counts.grid.axes[0].centres[m.problem.live] for m in (small, large))
    parts = np.split(small.basis, small.problem.groups)
    weights = np.sqrt(large.problem.response / large.problem.counts.size)[:, None]
    weights = weights * np.tile((at >= nodes[0]) & (at <= nodes[-1]), len(parts))[:, None]
    wanted = np.concatenate([interpolated(nodes, part, at) for part in parts]) * weights
    within = np.linalg.lstsq(large.basis * weights, wanted, rcond=None)[0]
    if np.linalg.norm(large.basis * weights @ within - wanted) > 0.02:
        return None
    return np.asarray(large.transform @ within)


def _ratio_test(fit: Composite, small: Array, large: Array, between: bool) -> TestResult:
    """The likelihood ratio, with the smooth density refitted under each model."""
    known = group_tilts.directions(fit, small, between)
    added = group_tilts.directions(fit, large, between, known)
    if not (df := added.shape[2]):
        return pvalues.NO_TEST
    if between:
        fit = group_tilts.freed(fit, added)
    null, full = (
        group_tilts.tilted(fit, known),
        group_tilts.tilted(fit, np.concatenate([known, added], 2)),
    )
    ratio = 2 * max(full.objective(full.theta) - null.objective(null.theta), 0)
    at_null = replace(full, theta=np.r_[null.theta, np.zeros(df)])
    return pvalues.from_law(ratio / _design_effect(at_null, df) / _sampled(at_null, df) / df, df)


def _sampled(fit: Composite, df: int) -> float:
    """The share of the last coefficients' variance that a test should allow for.

    Where groups have different brackets, part of it is the prior's doubt about the shape.
    """
    rows = fit.inverse[-df:]
    doubt = np.trace(np.linalg.solve(rows[:, -df:], rows * fit.ridge @ rows.T)) / df
    return 1 - (1 - _ROUGHNESS) * min(float(doubt), 1.0)


def _design_effect(fit: Composite, df: int) -> float:
    """Rao and Scott's: how much sampling weights inflate the last coefficients' variances."""
    on = fit.link
    if np.allclose(
        np.r_[on.exact.ravel(), on.wide.weights], np.r_[on.exact_squares.ravel(), on.wide.squares]
    ):
        return 1.0
    shares, plain, weighted = on.shares(fit.log), np.zeros((df, df)), np.zeros((df, df))
    for group, rows in on.by_group():
        pulls = fit.columns(group) @ fit.inverse[:, -df:]
        pulls -= np.exp(fit.log[group]) @ pulls
        pulls = np.r_[pulls, shares[rows] @ pulls]
        plain += pulls.T * np.r_[on.exact[group], on.wide.weights[rows]] @ pulls
        weighted += pulls.T * np.r_[on.exact_squares[group], on.wide.squares[rows]] @ pulls
    return float(np.trace(np.linalg.lstsq(plain, weighted, rcond=None)[0]) / df)
