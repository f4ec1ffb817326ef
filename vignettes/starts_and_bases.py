# %% [markdown]
# # Other starts and bases
#
# Engel's survey of 1857, as distributed with statsmodels, has the incomes of 235 Belgian
# households. They are positive and skewed, and one is far above the rest. A normal start and a
# polynomial basis suit none of that.

# %%
import numpy as np
from matplotlib import pyplot
from scipy import stats
from statsmodels.datasets import engel

import etglm

households = engel.load_pandas().data
kernel = etglm.fit("income ~ 1", households, support=(0, None))

# %% [markdown]
# ## A basis for positive data
#
# The gamma family is the exponential family of x and log x. With those terms, the fit has the
# data's arithmetic and geometric means. `log` sets the support to (0, ∞) by itself.

# %%
logs = etglm.fit("~ income + log(income)", households)
print(logs.summary())

# %% [markdown]
# ## A gamma start
#
# Hjort and Glad's estimator fits a parametric density first, and lets the kernel correct only what
# that misses. When the start is close, little is left to blur, and the bandwidth can be wider. Any
# continuous scipy family will do.

# %%
carrier = etglm.carriers.HjortGlad(start=stats.gamma)
started = kernel.update(carrier=carrier, bandwidth="amise")
parametric = kernel.update(carrier=stats.gamma)
print(f"bandwidth: kernel {kernel.bandwidth:.0f}, gamma start {started.bandwidth:.0f}")
print("the gamma alone:", parametric.gof())

# %% [markdown]
# ## A bounded basis
#
# A polynomial matches moments, and one far value can decide those. Terms that level off match
# robust versions of them. Your own functions can be used in a formula.


# %%
def bounded(x: np.ndarray) -> np.ndarray:
    return np.tanh((x - 900) / 600)


robust = kernel.update(formula="~ bounded(income) + I(bounded(income)**2)")

_, panels = pyplot.subplots(1, 3, figsize=(11, 3.5), sharey=True, layout="constrained")
fits = {"x + log(x)": logs, "gamma start": started, "bounded basis": robust}
for (title, m), ax in zip(fits.items(), panels, strict=True):
    m.plot(ax).set(title=title, xlim=(0, 3000))

# %% [markdown]
# How much does the richest household matter to the coefficient of the square?

# %%
poorer = households[households["income"] < 4000]
for name, formula in {"polynomial": "~ income + I(income**2)", "bounded": robust.formula}.items():
    both = [
        etglm.fit(formula, data, bandwidth=100).params.iloc[-1] for data in (households, poorer)
    ]
    print(f"{name:10} without it, β is multiplied by {both[1] / both[0]:.2f}")
