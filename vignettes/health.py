# %% [markdown]
# # Spending and visits: zeros, long tails and counts
#
# In the RAND Health Insurance Experiment, 5,912 people were followed for three to five years. How
# much does a person spend on care in a year, and how often do they see a doctor? Neither column
# suits a plain kernel estimate.
#
# ## Spending
#
# Start with the defaults, and read the warning.

# %%
import warnings

from matplotlib import pyplot

import etglm

health = etglm.datasets.health()
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    plain = etglm.fit("spending ~ 1", health)
print(caught[0].message)
print(f"Mass below zero: {plain.cdf(0):.0%}")

# %% [markdown]
# A fifth of the years cost nothing, and the rest run from cents to tens of thousands of dollars.
# `auto` finds both facts, and says what it did.

# %%
m = etglm.auto(health, "spending", clusters="person")
print(m.summary())
_ = m.plot()

# %% [markdown]
# Zero is an *atom*, with a probability of its own. The rest is smoothed on a log scale, but the
# result is still a distribution of dollars. `clusters` says that one person's years are not
# independent, which widens the intervals.

# %%
found = m.estimate(lambda d: [d.pmf(0), d.median(), d.ppf(0.99), d.sf(1000)])
print(found.set_axis(["P(nothing)", "median", "99th percentile", "P(over $1,000)"]).round(3))

# %% [markdown]
# To test a hypothesis, say the same things to `fit`. The terms still see dollars, so write
# `log(spending)`. Crossing them with `sex` also gives each sex its own share of zeros.

# %%
options = {"transform": "log", "atoms": [0], "clusters": "person"}
by_sex = etglm.fit("~ poly(log(spending), 4) * sex", health, **options)
print(etglm.anova(by_sex)[["df", "statistic", "pvalue"]])
print({sex: f"{one.pmf(0):.3f}" for sex, one in by_sex.groups.items()})

# %% [markdown]
# Women are less likely to spend nothing, and when they do spend, the amounts differ too.
#
# ## Visits
#
# Visits are counts. `auto` gives each whole number a probability: close to its frequency where
# there are many rows, and smooth in the long tail, where there are few.

# %%
visits = etglm.auto(health, "visits")
_ = visits.plot()
print("P(0), P(1), P(2):", visits.pmf([0, 1, 2]).round(3))
print("ten draws:", visits.rvs(10, random_state=0))

# %% [markdown]
# With `discrete=True` and a uniform carrier, a formula is a classical family: `~ visits` is the
# geometric distribution. On a log axis it is a straight line, and it misses the long tail.

# %%
geometric = etglm.fit("~ visits", health, discrete=True, carrier="uniform")
shares = health["visits"].value_counts(normalize=True)
_, ax = pyplot.subplots(layout="constrained")
ax.plot(shares.index, shares, "o", color="0.6", markersize=4, label="share of rows")
ax.plot(range(80), visits.pmf(range(80)), label="auto")
ax.plot(range(80), geometric.pmf(range(80)), "--", label="geometric")
ax.set(yscale="log", ylim=(1e-6, 1), xlabel="visits", ylabel="probability")
ax.legend(frameon=False)
print(f"AIC: auto {visits.aic:.0f}, geometric {geometric.aic:.0f}")
