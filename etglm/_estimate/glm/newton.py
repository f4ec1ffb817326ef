"""Moved: import from `etglm._estimate.glm.poisson` and `etglm._base.linalg`."""

from etglm._base.linalg import inverse_root as inverse_root
from etglm._estimate.glm.poisson import solve as solve
