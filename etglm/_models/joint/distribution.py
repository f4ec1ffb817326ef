"""The joint distribution: mixtures of normals, carried from the columns' scores to x."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.polynomial import hermite_e
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.types import Array, Name
from etglm._estimate.density.surface import Joint
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Grid
from etglm._models.joint.margin import Margin
from etglm._models.joint.mixture import NormalMixture
from etglm._models.joint.scores import Column
from etglm._read.masses import runs

_NODES, _TERMS = np.linspace(-7, 7, 281), 40  # of the expansion that gives covariances


def intervals(columns: Sequence[Column], kind: str, points: Array) -> tuple[Array, Array, Array]:
    """The (n, d) ends of the points' scores, and the (n,) log Jacobian."""
    found = [column.intervals(kind, x) for column, x in zip(columns, points.T, strict=True)]
    low, high, factors = np.transpose(found, (1, 2, 0))
    return low, high, factors.sum(axis=1)


@dataclass(frozen=True, eq=False)
class ScoreMixture(Joint):
    """f(x) = Σ g(z) Π dz_j/dx_j, summed over the kinds of scores z. Each g is a normal mixture.

    Along a count or at an atom, g is integrated over that value's interval of z.
    """

    columns: tuple[Column, ...]
    mixtures: dict[str, NormalMixture]  # by kind of scores; together their weights sum to 1

    @property
    def names(self) -> list[Name]:
        return [column.axis.name for column in self.columns]

    @property
    def continuous(self) -> bool:
        return all(column.continuous for column in self.columns)

    def logpdf(self, points: Array) -> Array:
        result = np.full(len(points), -np.inf)
        for kind, mixture in self.mixtures.items():
            low, high, log = intervals(self.columns, kind, points)
            result = np.logaddexp(result, log + mixture.log_likelihood(low, high))
        return result

    def heights(self, points: Array) -> Array:
        """An atom counts as spread over its column's standard deviation, so that units cancel."""
        log = self.logpdf(points)
        for column, x in zip(self.columns, points.T, strict=True):
            if not (column.continuous or column.line.step):
                log -= np.isin(x, column.line.atoms[0]) * np.log(column.sd)
        return log

    def draw(self, count: int, random: np.random.Generator) -> Array:
        shares = np.array([mixture.weights.sum() for mixture in self.mixtures.values()])
        part = random.choice(len(shares), count, p=shares / shares.sum())
        points = np.empty((count, len(self.columns)))
        for k, (kind, mixture) in enumerate(self.mixtures.items()):
            z = mixture.draw(int(np.sum(mine := part == k)), random)
            for j, column in enumerate(self.columns):
                points[mine, j] = column.scores[kind].inverse(z[:, j])
        return points

    def marginal(self, axes: Sequence[int]) -> "ScoreMixture":
        mixtures = {kind: one.marginal(np.array(axes)) for kind, one in self.mixtures.items()}
        return ScoreMixture(tuple(self.columns[k] for k in axes), mixtures)

    def given(self, axes: Sequence[int], values: Array) -> "ScoreMixture | None":
        """The density of the other axes. None if these values have none."""
        known, slices, logs = [self.columns[k] for k in axes], {}, []
        for kind, mixture in self.mixtures.items():
            low, high, jacobian = intervals(known, kind, values[None])
            slices[kind], log = mixture.given(low[0], high[0], np.array(axes))
            logs.append(log + jacobian[0])
        off_lattice = (
            column.line.step and column.line.logpmf(x)[0] == -np.inf
            for column, x in zip(known, values[:, None], strict=True)
        )
        if max(logs) == -np.inf or any(off_lattice):
            return None
        shares = zip(slices.items(), special.softmax(logs), strict=True)
        mixtures = {kind: one.times(share) for (kind, one), share in shares if share > 1e-200}
        return ScoreMixture(tuple(c for k, c in enumerate(self.columns) if k not in axes), mixtures)

    @cached_property
    def margins(self) -> list[Margin]:
        """Each axis's own distribution under this density."""
        return [
            Margin(column, self.marginal([k]).mixtures) for k, column in enumerate(self.columns)
        ]

    def mean(self) -> Array:
        return np.array([np.dot(*margin.quadrature) for margin in self.margins])

    def var(self) -> Array:
        quadratures = zip((margin.quadrature for margin in self.margins), self.mean(), strict=True)
        return np.array([weights @ (x - mean) ** 2 for (x, weights), mean in quadratures])

    def cov(self) -> Array:
        """The correlations are by Mehler's formula, and the variances are the margins'.

        If x_i = Σ c_ir H_r(e_i) in orthonormal Hermite polynomials of standard normals that have
        correlations ρ, then E x_i x_j = Σ c_ir c_jr ρ_ij^r. That holds within each component.
        """
        weights = special.softmax(-(_NODES**2) / 2)
        norms = np.sqrt(special.factorial(np.arange(_TERMS)))
        projection = weights[:, None] * hermite_e.hermevander(_NODES, _TERMS - 1) / norms
        mean, sd, d = self.mean(), np.sqrt(self.var()), len(self.columns)
        products, squares = np.zeros((d, d)), np.zeros(d)
        for kind, mixture in self.mixtures.items():
            for part in runs(len(mixture), 256):
                shares, sds = mixture.weights[part], mixture.sds[part]
                z = mixture.means[part, :, None] + sds[..., None] * _NODES
                x = np.stack([m.values(kind, z[:, j]) for j, m in enumerate(self.margins)], axis=1)
                x = (x - mean[:, None]) / sd[:, None]
                squares += shares @ (x * x @ weights)
                rho = mixture.covariances[part] / (sds[:, :, None] * sds[:, None])
                terms = np.zeros_like(rho)
                for c in (x @ projection).transpose(2, 0, 1)[::-1]:
                    terms = terms * rho + c[:, :, None] * c[:, None]
                products += np.tensordot(shares, terms, 1)
        np.fill_diagonal(products, squares)
        return products * np.outer(sd, sd) / np.sqrt(np.outer(squares, squares))

    @cached_property
    def tabulation(self) -> Tabulation:
        """On cells that follow the margins. It is smoothed a little, or a ridge would be beads."""
        if len(self.columns) == 1:
            return self.margins[0].tabulation
        shares = special.ndtr(np.linspace(-3.7, 3.7, 160 if len(self.columns) == 2 else 42))
        axes = []
        for column, margin in zip(self.columns, self.margins, strict=True):
            edges = column.axis.scale.forward(margin.ppf(shares))
            edges = np.unique(0.7 * edges + 0.3 * np.linspace(edges[0], edges[-1], len(edges)))
            index = np.arange(len(edges) - 1)
            axes.append(replace(column.axis, origin=0.0, step=0.0, index=index, edges=edges))
        points = (grid := Grid(tuple(axes))).points()
        log = (self.logpdf(points) - grid.log_slope(points)).reshape(grid.shape)
        heights = scipy.ndimage.gaussian_filter(np.exp(log - log.max()), 0.8, mode="nearest")
        log = np.log(np.maximum(heights.ravel(), 1e-300))
        return Tabulation(grid, log, log, None, True)

    def entropy(self) -> float:
        return float(-self.logpdf(self.draws).mean())
