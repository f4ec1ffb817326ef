# %% [markdown]
# # Choosing nothing: `auto`
#
# If you want the density and have no hypothesis, `auto` picks the carrier, the basis and the
# bandwidth. Here are the bill lengths of 342 penguins.

# %%
import numpy as np
from matplotlib import pyplot

import etglm

m = etglm.auto(etglm.datasets.penguins(), "bill_length_mm")
print(m.summary())
_ = m.plot()

# %% [markdown]
# ## What it did
#
# It found nothing odd in this column: no heap, bound or skew that needs a scale. (For a column with
# all three, see [spending and visits](health.md).) Then it scored some 25 small fits. The top
# scorer changes a good deal from one sample to the next, and that noise costs more than any one
# fit's bias. So the carrier is a weighted average of the best few, and a quadratic then restores
# the data's mean and variance.

# %%
print(m.search[["carrier", "basis", "edf", "score", "weight"]].head(10).round(2).to_string())
_ = m.plot_search()

# %% [markdown]
# The result is an ordinary one, but its p-values and bands hold the weights fixed. To test a
# hypothesis, use `fit` with a formula that you chose beforehand.
#
# ## Against a known truth
#
# One bandwidth cannot serve both a sharp peak and a long tail. A declared support helps too.

# %%
from scipy import stats

cases = {
    "strongly skewed": (etglm.theory.marron_wand(3), None, np.linspace(-3.3, 2, 500)),
    "exponential, support=(0, None)": (stats.expon(), (0, None), np.linspace(0, 5, 500)),
}
_, panels = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for (title, (truth, support, at)), ax in zip(cases.items(), panels, strict=True):
    x = truth.rvs(500, random_state=0)
    ax.fill_between(at, truth.pdf(at), color="0.85", label="truth")
    ax.plot(at, etglm.auto(x, support=support).pdf(at), label="auto")
    ax.plot(at, etglm.fit("x ~ 1", x, support=support).pdf(at), linewidth=1, label="kernel")
    ax.set(title=title, xlabel="x", ylabel="density")
    ax.legend(frameon=False)

# %% [markdown]
# One sample proves little. `simulate` repeats the comparison, and the
# [benchmarks](../benchmarks/accuracy.md) do so on many densities, including those where `auto`
# gains nothing.

# %%
methods = {"kernel": "x ~ 1", "auto": etglm.auto}
print(etglm.theory.simulate(3, 500, methods, replicates=20)[["mise", "ratio", "ratio_se"]].round(3))
