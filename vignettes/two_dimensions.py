# %% [markdown]
# # Old Faithful in two dimensions
#
# Long eruptions go with long waits. Two numeric columns in the formula make a joint density, and
# the product term lets the correction act on their correlation.

# %%
import numpy as np

import etglm

geyser = etglm.datasets.faithful()
m = etglm.fit("~ eruptions * waiting + I(eruptions**2) + I(waiting**2)", geyser)
print(m.summary())
_ = m.plot()

# %% [markdown]
# ## What the correction buys
#
# A product kernel adds variance along each axis and no covariance, so it dilutes the correlation.
# The full quadratic restores the whole covariance matrix.

# %%
carrier = m.update(formula="eruptions + waiting ~ 1")
for name, source in {"data": geyser, "carrier": carrier, "fit": m}.items():
    cov = source.cov().to_numpy()
    print(f"{name:8} correlation {cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]):.3f}")

# %% [markdown]
# ## Using it
#
# `pdf` and `predict` take a row for each point, and `rvs` gives one for each draw.

# %%
print(m.predict({"eruptions": [2.0, 3.0, 4.4], "waiting": [54, 70, 80]}).round(4))
eruptions, waiting = m.rvs(100_000, random_state=0).T
print(f"P(wait over 75 minutes | eruption over 4) = {(waiting[eruptions > 4] > 75).mean():.2f}")

# %% [markdown]
# Quantiles mean nothing on two axes. Take a margin first: it is a full one-axis density.

# %%
print("central 90% of waits:", np.round(m.marginal("waiting").interval(0.9), 1))
print(m.gof())
