"""The shared container of masses, under the names that the search still uses."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._read import masses
from etglm._read.masses import Run as Run
from etglm._read.masses import runs as runs


@dataclass(frozen=True, kw_only=True)
class Masses(masses.Masses):
    @property
    def counts(self) -> Array:
        return self.frequencies

    @cached_property
    def membership(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self)), (self.clusters, np.arange(len(self)))))

    def folds(self, count: int, seed: int) -> Array:
        units = np.arange(len(self)) if self.clusters is None else self.clusters
        return np.asarray(np.random.default_rng(seed).permutation(units.max() + 1)[units] % count)

    def subsample(self, most: int, seed: int) -> Array:
        return np.flatnonzero(self.folds(-(-len(self) // most), seed) == 0)
