# %% [markdown]
# # Incomes from a published table
#
# What is the median income of an American household, and how unequal are incomes? The U.S. Census
# Bureau publishes the share of households in nine brackets, the last of them open. These are its
# figures for 2019, in thousands of dollars, from the table "Households by Total Money Income, Race,
# and Hispanic Origin of Householder", as copied in TidyTuesday's `income_distribution.csv` of
# 9 February 2021.
#
# The table gives percentages, and a fit needs counts, which say how much is known. They come from a
# survey, so the 128 million households would claim far too much. We take 25,000, at which the
# median's error is about the Bureau's own margin of 0.9.

# %%
import warnings

import numpy as np
import pandas as pd

import etglm

edges = [0, 15, 25, 35, 50, 75, 100, 150, 200, np.inf]
brackets = pd.IntervalIndex.from_breaks(edges, closed="left", name="income")
percent = pd.Series([9.1, 8.0, 8.3, 11.7, 16.5, 12.3, 15.5, 8.3, 10.3], brackets)
table = (250 * percent).round()

m = etglm.auto(table)
_ = m.plot()

# %% [markdown]
# Each bar has its bracket's share as its area, and the curve has the same area over it. The top
# bracket has no bar, for it has no width. The summary says what was decided, and what is a guess.

# %%
print(m.summary())

# %% [markdown]
# ## The median and the Gini coefficient
#
# `estimate` takes any function of the density. For the Gini coefficient, line up a thousand
# households by income, and weight each income by its distance from the middle of the line.


# %%
def gini(density: etglm.Density) -> float:
    ranks = (np.arange(1000) + 0.5) / 1000
    incomes = density.ppf(ranks)
    return incomes @ (2 * ranks - 1) / incomes.sum()


def measures(density: etglm.Density) -> pd.Series:
    return pd.Series({"median": density.median(), "mean": density.mean(), "gini": gini(density)})


with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    print(m.estimate(measures).round(3))
print(str(caught[0].message).partition(",")[0])

# %% [markdown]
# The Bureau, which has the households' own answers, gives a median of 68.7 and a mean of 98.1. The
# median lies in a closed bracket, and nine numbers recover it well. The mean is too low, and comes
# with a warning: the richest tenth are known only to have more than 200, and their true tail is
# longer than the guess.
#
# ## How much rests on the open end?
#
# Fit the same table with other tails. A uniform carrier makes the formula the whole model, fitted
# by maximum likelihood: the first is the gamma family, and the second the lognormal.

# %%
fits = {
    "auto": m,
    "gamma": etglm.fit("~ income + log(income)", table, carrier="uniform"),
    "lognormal": etglm.fit("~ log(income) + I(log(income)**2)", table, carrier="uniform"),
}
compared = pd.DataFrame({name: measures(fit) for name, fit in fits.items()}).T
compared["aic"] = [fit.aic - m.aic for fit in fits.values()]
compared["gof"] = [fit.gof().pvalue for fit in fits.values()]
print(compared.round(3))

# %% [markdown]
# The table refutes both families, by AIC and by `gof`, and they miss the median on either side.
# Their Gini coefficients differ by far more than the sampling error. From brackets, trust the
# quantiles below the last edge. Treat the mean and the Gini coefficient as statements about the
# tail as much as about the table.
