"""Inference from intervals. The completed counts are not data, so tests use the intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from etglm._base.caching import cached_property
from etglm._base.linalg import gram, nested
from etglm._base.types import Array
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.glm.model import Model, fit_model
from etglm._infer import pvalues
from etglm._infer.inference import Inference
from etglm._infer.pvalues import TestResult
from etglm._infer.sandwich import Covariance, design_df, deviations
from etglm._models.censored import group_tilts
from etglm._models.censored.e_step import EStep, interpolated
from etglm._models.censored.goodness import BracketFit, log_changes
from etglm._models.censored.units import outcome_groups, outcome_masses
from etglm._read.design.basis import Design

# Each coefficient between groups is tested by a refit, up to this many. More get Wald tests.
_REFITTED_COLUMNS = 20
# Tests allow for this share of the variance that the prior gives to the shape within intervals.
_ROUGHNESS = 0.25


@dataclass(frozen=True, kw_only=True)
class IntervalInference(Inference):
    """The added fields are those of `Observed`."""

    e_step: EStep
    terms: Array
    observed_llf: float
    is_table: bool
    digest: str

    @cached_property
    def llf(self) -> float:
        return self.observed_llf

    @cached_property
    def _log_fitted(self) -> Array:
        return self.model.problem.on_grid(self.model.log_fitted, -np.inf)

    @cached_property
    def edf(self) -> float:
        """The sum over rows of how much each raises its own log fitted count."""
        e_step, groups = self.e_step, outcome_groups(self.e_step.link)
        moved, own = log_changes(self.influence, e_step.effects()), e_step.shares(self._log_fitted)
        moved = moved.reshape(len(groups), *self._log_fitted.shape)[np.arange(len(groups)), groups]
        if e_step.link.windows is None:
            return float(outcome_masses(e_step.link)[0] @ (own * moved).sum(axis=1))
        # A row is an interval and a window, whose likelihood leaves out its group's constant.
        total, units = float(len(self._log_fitted)), e_step.units
        for mine in (np.flatnonzero(groups == group) for group in range(len(self._log_fitted))):
            weights = units.weights[:, mine]
            total += units.repeats @ ((weights @ own[mine]) * (weights @ moved[mine])).sum(axis=1)
        return float(total)

    @cached_property
    def optimism(self) -> float:
        return self.edf

    @cached_property
    def deviance(self) -> float:
        """Against the brackets' own shares. For other rows it is -2 llf, on the fit's scale."""
        on = self.e_step.link
        fitted = on.log_likelihood(self._log_fitted)
        if not self.is_table:
            return 2 * float(on.exact.sum(axis=0) @ np.log(on.grid.volumes) - fitted)
        best = xlogy(on.wide.weights, on.wide.weights / on.sizes[on.wide.groups]).sum()
        return 2 * float(best - fitted)

    @cached_property
    def regrouping(self) -> BracketFit:  # type: ignore[override]
        if not (self.is_table and self.e_step.link.wide.is_table):
            raise ValueError(
                "gof() and residuals() need exact values or a table of brackets, but these rows "
                "are censored, truncated, or in intervals that few of them share. Look at "
                "plot_diagnostics(), and compare models by aic or anova()."
            )
        return BracketFit(self.model, self.e_step)

    def criterion(self, name: str) -> float:
        if name == "cv":
            raise ValueError(
                "step() by 'cv' needs exact values, but these rows are intervals or censored. Use "
                "'aic' or 'bic'."
            )
        return 2 * (self.optimism - self.llf) if name == "aic" else self.bic

    def comparable(self, other: Inference) -> bool:
        """Completed counts differ with the formula, so it is the observed rows that must agree."""
        if not isinstance(other, IntervalInference):
            raise ValueError("anova() cannot compare a fit to intervals with one to exact values.")
        a, b = self.model.problem, other.model.problem
        (x,), (y,) = a.counts.grid.axes, b.counts.grid.axes
        same = self.digest == other.digest and a.carrier.name == b.carrier.name
        if same and self.e_step.smooth:
            widths = a.smoother.bandwidths[0], b.smoother.bandwidths[0]
            same = len(a.live) == len(b.live) and np.allclose(*widths, atol=0)
        if not (same and x.scale == y.scale and x.support == y.support):
            raise ValueError(
                "anova() cannot compare models that differ in their intervals, groups, carrier, "
                "bandwidth, transform or support. Change only the terms, by update(formula=...)."
            )
        return True

    def with_columns(self, keep: list[int], design: Design) -> "IntervalInference":
        """With only these columns, which `design` holds. The E step changes with them."""
        model, fit, terms = self.model, self.e_step.fit, self.terms[:, :, keep]
        if len(keep) == len(model.theta):
            return self
        fit = group_tilts.tilted(fit, group_tilts.directions(fit, terms, self.e_step.smooth))
        e_step = replace(self.e_step, fit=fit)
        counts = e_step.counts()
        problem = replace(model.problem.with_counts(counts.values), counts=counts)
        small = replace(
            self, model=fit_model(problem, design, model.penalty), e_step=e_step, terms=terms
        )
        return replace(small, observed_llf=self.llf - (small.deviance - self.deviance) / 2)

    def up_to(self, term: int) -> "IntervalInference":
        keep = [k for k, owner in enumerate(self.model.design.owners) if owner <= term]
        return self.with_columns(keep, self.model.design.select(keep))

    def against(self, small: Model) -> TestResult | None:
        if (within := _coordinates(small, self.model)) is None:
            return None
        test = _ratio_test(self.e_step, self.terms @ within, self.terms)
        # A kernel carrier leaves shared terms no likelihood of their own.
        return (
            test if test.df >= len(self.model.theta) - len(small.theta) else self.wald_test(small)
        )

    def difference(self, groups: Sequence[int] | None = None) -> TestResult:
        e_step, terms = self.e_step, self.terms
        if groups is not None:
            e_step, terms = e_step.of_groups(sorted(groups)), terms[sorted(groups)]
        return _ratio_test(e_step, np.broadcast_to(terms.mean(axis=0), terms.shape), terms)

    @cached_property
    def group_pvalues(self) -> dict[int, float]:
        first = self.model.design.constants
        differing = first + np.flatnonzero(np.ptp(self.terms[:, :, first:], axis=0).any(axis=0))
        tests = {
            int(k): _ratio_test(self.e_step, np.delete(self.terms, k, 2), self.terms)
            for k in (differing if len(differing) <= _REFITTED_COLUMNS else ())
        }
        return {k: test.pvalue for k, test in tests.items() if test.df}


def _coordinates(small: Model, large: Model) -> Array | None:
    """The small design's columns in terms of the large one's, whose cells may reach further."""
    nodes, at = (m.problem.counts.grid.axes[0].centres[m.problem.live] for m in (small, large))
    parts = np.split(small.basis, small.problem.groups)
    weights = large.problem.response * np.tile((at >= nodes[0]) & (at <= nodes[-1]), len(parts))
    wanted = np.concatenate([interpolated(nodes, part, at) for part in parts])
    within = nested(wanted, large.basis, weights, 0.02)  # interpolation is no more exact
    return None if within is None else np.asarray(large.transform @ within)


def _ratio_test(e_step: EStep, small: Array, large: Array) -> TestResult:
    """The likelihood ratio of two sets of terms, with the smooth density refitted under each."""
    fit, between = e_step.fit, e_step.smooth
    known = group_tilts.directions(fit, small, between)
    added = group_tilts.directions(fit, large, between, known)
    if not (df := added.shape[2]):
        return pvalues.NO_TEST
    null = group_tilts.tilted(fit, known)
    full = group_tilts.tilted(fit, np.concatenate([known, added], 2))
    ratio = 2 * max(full.objective - null.objective, 0)
    at_null = full.at(np.r_[null.theta, np.zeros(df)])
    effect, df_denom = _rao_scott(replace(e_step, fit=at_null), df)
    return pvalues.from_law(ratio / effect / _sampled(at_null, df) / df, df, df_denom)


def _sampled(fit: Composite, df: int) -> float:
    """The share of the last coefficients' variance that a test should allow for.

    Where groups have different brackets, part of it is the prior's variance of the shape.
    """
    rows = fit.inverse[-df:]
    prior = np.trace(np.linalg.solve(rows[:, -df:], rows * fit.ridge @ rows.T)) / df
    return 1 - (1 - _ROUGHNESS) * min(float(prior), 1.0)


def _rao_scott(e_step: EStep, df: int) -> tuple[float, float]:
    """The mean design effect of the last `df` coefficients, and the degrees of freedom of that.

    It is tr(V₀⁻¹V) / df, for their sandwich variance V under the sampling design and V₀ among
    independent rows of equal weight (Rao and Scott 1984).
    """
    units, fit, (weights, squares) = e_step.units, e_step.fit, outcome_masses(e_step.link)
    if np.allclose(weights, squares) and not (units.clustered or units.strata is not None):
        return 1.0, np.inf
    bread = fit.inverse[:, -df:]
    pulls = e_step.scores() @ bread
    if e_step.link.windows is None:
        plain = gram(pulls, weights)
    else:
        plain = bread.T @ (fit.derivatives.safe - np.diag(fit.ridge)) @ bread
    pulls, repeats = np.asarray(units.weights @ pulls), units.repeats
    if units.strata is not None:
        pulls = deviations(pulls, units.strata, repeats)
    effect = np.trace(np.linalg.lstsq(plain, gram(pulls, repeats), rcond=None)[0]) / df
    if not units.clustered:
        return float(effect), np.inf
    used = np.asarray(units.weights.sum(axis=1)).ravel() > 0
    strata = None if units.strata is None else units.strata[used]
    found = Covariance(gram(pulls, repeats), pulls, repeats, design_df(repeats[used], strata))
    return float(effect), df * found.degrees_of_freedom(np.eye(df))
