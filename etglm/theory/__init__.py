"""The large-sample theory of Hjort (1995), for any basis, carrier and true density."""

from etglm.theory._asymptotics import (
    amise,
    approximate_params,
    bias_factor,
    g,
    kernel_efficiencies,
    optimal_bandwidth,
    variance,
)
from etglm.theory._comparison import bias_table, plot_bias
from etglm.theory._marron_wand import NormalMixture, marron_wand
from etglm.theory._simulation import simulate

__all__ = [
    "NormalMixture",
    "amise",
    "approximate_params",
    "bias_factor",
    "bias_table",
    "g",
    "kernel_efficiencies",
    "marron_wand",
    "optimal_bandwidth",
    "plot_bias",
    "simulate",
    "variance",
]
