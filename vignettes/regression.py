# %% [markdown]
# # Regression: Engel's law
#
# Engel found that richer households spend a smaller share of their income on food. The idea behind
# `fit` carries over to such curves: smooth first, then multiply by a correction from a formula.

# %%
import numpy as np
from statsmodels.datasets import engel

import etglm

households = engel.load_pandas().data
r = etglm.regress("foodexp ~ log(income)", households)
print(r.summary())
_ = r.plot()

# %% [markdown]
# The start is a local linear smooth, with its bandwidth from cross-validation. If it needed no
# correction, the intercept would be 1 and the other coefficient 0. The standard errors allow for
# the smooth having come from the same data. Above 3,000 francs the curve rests on one household,
# and the band says so. `interval` gives it as numbers.

# %%
print(r.interval([500, 1000, 2000, 4000]).round())

# %% [markdown]
# ## Glad's method
#
# Glad (1995) goes the other way round: the formula is fitted first, and the smooth corrects it.

# %%
glad = etglm.regress("foodexp ~ income + I(income**2)", households, method="glad")
incomes = np.array([500, 1000, 2000])
for name, fitted in {"multiplicative": r, "Glad": glad}.items():
    shares = fitted.predict(incomes) / incomes
    print(f"{name:15} share spent on food at {incomes}: {shares.round(2)}")

# %% [markdown]
# Both show Engel's law.
#
# ## Where the correction earns its keep
#
# A smooth flattens peaks and fills valleys, and the correction puts them back. It is easiest to
# see with a wide bandwidth and a known curve. This one crosses zero, where a multiplicative
# correction could do nothing, so `regress` shifts the response for the fit and says so.

# %%
random = np.random.default_rng(0)
x = random.uniform(size=300)
data = {"x": x, "y": np.sin(2 * np.pi * x) + random.normal(0, 0.3, 300)}
wave = etglm.regress("y ~ poly(x, 3)", data, bandwidth=0.12)
at = np.linspace(0.02, 0.98, 100)
for name, curve in {"plain smooth": wave.smooth(at), "corrected": wave.predict(at)}.items():
    error = np.sqrt(np.mean((curve - np.sin(2 * np.pi * at)) ** 2))
    print(f"{name:13} root mean squared error {error:.3f}")
_ = wave.plot()
