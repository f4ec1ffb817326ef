# %% [markdown]
# # Reading a summary
#
# The table looks like any GLM's, but two things in it surprise people who know GLMs. This page
# uses the waiting times between eruptions of Old Faithful, standardised to keep the numbers small.

# %%
import numpy as np
import pandas as pd
from matplotlib import pyplot

import etglm

waiting = etglm.datasets.faithful()["waiting"]
x = (waiting - waiting.mean()) / waiting.std()
m = etglm.fit("~ x + I(x**2) + I(x**3)", x)
print(m.summary())

# %% [markdown]
# The *carrier deviance* is that of the kernel estimate alone, and the *residual deviance* that of
# the corrected one. *edf* counts the flexibility of both together. Each coefficient has its own
# `df`, which is small when a few rows decide its standard error.
#
# ## β measures the smoothing, not the data
#
# The fit is the carrier times exp(β't). The carrier already has the data's shape, blurred by the
# kernel, so β is whatever undoes the blur. For the square, on data of variance 1, that is about
# −h²/2 if the data are near normal, and in every case it shrinks like h².

# %%
for h in (0.4, 0.2, 0.1):
    fitted = etglm.fit("~ x + I(x**2)", x, bandwidth=h)
    beta, p = fitted.params.iloc[-1], fitted.pvalues.iloc[-1]
    print(f"h = {h}   β = {beta:.4f}   β / h² = {beta / h**2:.2f}   p = {p:.0e}")

# %% [markdown]
# ## So x² is nearly always significant
#
# A kernel estimate always inflates the variance. The test of x² finds that, at every bandwidth and
# for almost any data: it says nothing special about geysers. The informative tests are the others.
# A cubic term asks whether the kernel also distorts the third moment. That is not a test of
# skewness: it is zero for symmetric data, but can be zero for skewed data too. An interaction with
# a group tests whether the groups differ, though not in what way.
#
# ## Why the plain GLM's errors mislead
#
# A GLM takes its offset as known. This offset was made from the very counts that are being fitted,
# so when the counts move, it moves with them, and β hardly has to. To see which standard error is
# right, resample the rows and redo everything.

# %%
random = np.random.default_rng(0)
samples = [random.choice(x, len(x)) for _ in range(300)]
refits = pd.DataFrame([m.update(data=s, bandwidth=m.bandwidth).params for s in samples])
errors = {name: m.update(cov_type=name).bse for name in ("jackknife", "delta", "naive")}
print(pd.DataFrame({"refits": refits.std(), **errors}).round(4))

# %%
_, ax = pyplot.subplots(layout="constrained")
ax.hist(refits.iloc[:, -1], 20, density=True, color="0.8", label="300 refits")
beta = np.linspace(-0.12, 0.12, 400) + m.params.iloc[-1]
for name in ("jackknife", "naive"):
    z = (beta - m.params.iloc[-1]) / errors[name].iloc[-1]
    ax.plot(beta, np.exp(-z * z / 2) / (errors[name].iloc[-1] * np.sqrt(2 * np.pi)), label=name)
ax.set(xlabel="coefficient of x³", ylabel="density")
_ = ax.legend(frameon=False)

# %% [markdown]
# The default, a one-step jackknife that rebuilds the carrier, matches the refits. The naive errors
# are many times too large, and a test that used them would almost never reject. They are the ones
# in `m.glm`, the underlying statsmodels fit, so read standard errors from `m` itself.
#
# For the same reason a drop in deviance is not χ². `anova` shows it, but takes its p-value from
# the jackknife.

# %%
print(etglm.anova(m))
