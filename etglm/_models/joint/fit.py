"""`auto` on several axes, from end to end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from etglm._base import limits
from etglm._base.errors import DataWarning, warn
from etglm._base.progress import progress
from etglm._base.types import Array, Name
from etglm._estimate.carriers.smoothed import KDE
from etglm._estimate.settings import Settings, per_axis
from etglm._infer.record import Record
from etglm._models.joint import cells, imputation, read, select, validation
from etglm._models.joint.carrier import JointCarrier
from etglm._models.joint.columns import (
    KINDS,
    as_column,
    as_continuous,
    fit_column,
    on_a_log_scale,
    settings_by_column,
)
from etglm._models.joint.distribution import ScoreMixture
from etglm._models.joint.imputation import Points
from etglm._models.joint.read import WholeRows
from etglm._models.joint.record import JointRecord
from etglm._models.joint.scores import NORMAL, Column
from etglm._models.joint.select import Candidate
from etglm._read.matching import Source

_DESCRIBED = ("weights", "counts", "clusters", "strata", "subset")


def run(source: Source, asked: Settings, axes: list[Name]) -> JointRecord | Record:
    if any(per_axis("periodic", asked.periodic, axes)):
        return cells.with_a_period(source, asked, axes)
    formula, rows = read.rows_of(source, axes, asked.missing)
    each = list(settings_by_column(asked, formula.axes))
    sample = read.sample_rows(rows)
    validation.check_rank(sample, formula.axes)
    fits = []
    for k, x in enumerate(progress(sample.points.T, "columns")):
        fit = fit_column(rows, k, source, each[k])
        if on_a_log_scale(fit, each[k], x, sample.weights):
            fit = fit_column(rows, k, source, replace(each[k], transform="log"))
        fits.append(fit)
    columns = tuple(
        as_column(fit, x, sample.weights) for fit, x in zip(fits, sample.points.T, strict=True)
    )
    random = np.random.default_rng(0)
    points = imputation.spread(sample, columns, random)
    tried = select.candidates(points, random)
    sizes = np.array([(fit.atoms or fit).model.problem.counts.size for fit in fits])
    density, shares, notes = _checked(columns, tried, points, sample, sizes)

    llf, edf = _likelihood(density, fits, tried, shares, points, sample, sizes)
    settings, bandwidth = as_continuous(asked, each, fits), cells.bandwidths(fits)
    carrier, counted = JointCarrier(formula.axes, bandwidth=tuple(bandwidth)), None
    if len(columns) <= limits.AXES and density.continuous:
        counted = cells.counted(formula, rows, source, settings, bandwidth)
        bandwidth, parts = counted.bandwidth, JointCarrier.parts_of(density)
        carrier = JointCarrier(formula.axes, parts, tuple(bandwidth), edf, sample.digest)
    if not sample.whole:
        notes.append(f"The dependence was fitted to a sample of {len(sample):,} distinct rows.")
    own = (note for fit in fits for note in fit.notes if not note.startswith("auto "))
    return JointRecord(
        formula=formula.text,
        settings=replace(settings, carrier=carrier, bandwidth=bandwidth.tolist()),
        asked={name: getattr(asked, name) for name in KINDS},
        density=density,
        cells=counted,
        bandwidth=bandwidth,
        nobs=fits[0].nobs,
        size=float(sizes.min()),
        dropped=fits[0].dropped,
        llf=llf,
        edf=edf,
        search=_table(tried, shares, points),
        notes=(*dict.fromkeys(own), *notes),
        **{name: source.described(name) for name in _DESCRIBED},
    )


def _checked(
    columns: tuple[Column, ...],
    tried: list[Candidate],
    points: Points,
    sample: WholeRows,
    sizes: Array,
) -> tuple[ScoreMixture, Array, list[str]]:
    """The stack; diluted, if a margin contradicts its rows, by a copula that keeps the margins."""
    stacked = np.r_[select.stack(tried, points.weights), 0]
    tried.append(select.normal_copula(points))
    simple = np.zeros(len(tried))
    simple[[0, -1]] = np.array([1, points.weights.sum()]) / (1 + points.weights.sum())
    weights = np.bincount(points.rows, points.weights)
    notes: list[str] = []
    for dilution in (0, 0.5, 0.8, 1):
        shares = (1 - dilution) * stacked + dilution * simple
        density = ScoreMixture(columns, select.combined(tried, shares))
        margins = zip(density.names, density.margins, sample.points.T, sizes, strict=True)
        conflicts = (
            f"the margin of {name!r} contradicts its own rows: {found}"
            for name, margin, x, size in margins
            if (found := validation.conflict(margin, x, weights, size))
        )
        if (conflict := next(conflicts, None)) is None:
            return density, shares, notes
        notes = notes or [f"auto took a simpler dependence, since in its first choice {conflict}."]
    message = f"Even under the simplest dependence, {conflict}. Name that column's kind and scale."
    warn(message, DataWarning)
    return density, shares, [message]


def _likelihood(
    density: ScoreMixture,
    fits: Sequence[Record],
    tried: Sequence[Candidate],
    shares: Array,
    points: Points,
    sample: WholeRows,
    sizes: Array,
) -> tuple[float, float]:
    """The log-likelihood and the edf.

    The edf is that of the columns' fits, plus how far the dependence's log-likelihood on its own
    points exceeds that on held-out ones. For a long table the log-likelihood is the columns', plus
    the dependence's part as estimated from the sample.
    """
    own = [
        mixture.logpdf(points.scores[kind]) + points.jacobians[kind]
        for kind, mixture in density.mixtures.items()
    ]
    held_out = special.logsumexp([one.held_out for one in tried], 0, shares[:, None])
    optimism = max(float(points.weights @ (np.logaddexp.reduce(own) - held_out)), 0)
    edf = optimism + sum(fit.edf for fit in fits)
    logs, size = density.logpdf(sample.points), sizes.min()
    if sample.whole:
        return float(size * sample.mean(logs)), edf
    apart = ScoreMixture(density.columns, {NORMAL: tried[0].mixture}).logpdf(sample.points)
    dependence = points.weights @ (logs - apart)[points.rows]
    dependence -= optimism * (1 - len(sample) / fits[0].nobs)
    margins = sum(fit.llf / own_size for fit, own_size in zip(fits, sizes, strict=True))
    return float(size * (margins + dependence / points.weights.sum())), edf


def _table(tried: Sequence[Candidate], shares: Array, points: Points) -> pd.DataFrame:
    """`score` is how far each candidate's held-out log-likelihood is behind the best."""
    totals = np.array([one.held_out for one in tried]) @ points.weights
    d = points.scores[NORMAL].shape[1]
    table = {
        "carrier": [one.name for one in tried],
        "basis": [one.kind for one in tried],
        "edf": [one.components * (d + 1) * (d + 2) // 2 - 1 for one in tried],
        "criterion": "auto",
        "score": totals.max() - totals,
        "weight": shares,
        "chosen": shares > 0,
    }
    kept = (shares > 0) | (np.arange(len(tried)) < len(tried) - 1)
    return pd.DataFrame(table)[kept].sort_values("weight", ascending=False, ignore_index=True)


def for_terms(source: Source, settings: Settings) -> Settings:
    """The settings with which `fit` adds terms to a joint result, on these rows.

    Another bandwidth asks for a kernel estimate. Other rows need the joint density fitted anew.
    """
    carrier = settings.carrier
    assert isinstance(carrier, JointCarrier)
    if settings.bandwidth != list(carrier.bandwidth) or settings.adjust != 1:
        return replace(settings, carrier=KDE())
    if len(carrier.names) > limits.AXES or settings.discrete or settings.atoms:
        return replace(settings, carrier=KDE())  # for `fit` to refuse
    names = list(carrier.names)
    digest = read.sample_rows(read.rows_of(source, names, settings.missing)[1]).digest
    if np.isclose(digest, carrier.digest, rtol=1e-12):
        return settings
    return run(source, replace(settings, carrier=KDE(), penalty=None), names).settings
