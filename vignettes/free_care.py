# %% [markdown]
# # A conditional density: free care
#
# What does free care do to medical spending? In the RAND Health Insurance Experiment, families were
# assigned at random to plans under which they paid nothing, a share of their costs, or a
# deductible. There is a row for each person and year.

# %%
import pandas as pd

import etglm

health = etglm.datasets.health()
spending = health.groupby("plan", observed=True)["spending"]
print(spending.agg(mean="mean", median="median", zero=lambda s: (s == 0).mean()).round(2))

# %% [markdown]
# A mean says little here. A fifth of the rows are zero, and the rest run from a dollar to tens of
# thousands. So give zero a probability of its own, model the others on the log scale, and tell the
# tests that one person's years are not independent. The plan in which families paid 95% is the
# reference.

# %%
plans = ["95%", "50%", "25%", "deductible", "free"]
health["plan"] = pd.Categorical(health["plan"], plans)
c = etglm.conditional(
    "spending ~ plan + ns(age, df=4) * sex", health, transform="log", atoms=[0], clusters="person"
)
print(c.score_tests())

# %% [markdown]
# So far the covariates only shift log spending, and change the odds of a zero. The score tests say
# that its spread and its shape depend on them too. Let them.

# %%
c = c.update(scale="~ plan + sex", shape="~ plan + ns(age, df=4) + sex")
print(etglm.anova(c).xs("plan", level="term"))
print(c.tidy().query("term == 'plan[T.free]'").set_index("block").iloc[:, 1:3].round(3))

# %% [markdown]
# The plan matters in every block. Free care cuts the odds of spending nothing to about a quarter,
# and raises log spending among those who spend by 0.4, a factor of 1.5. It also narrows the spread
# a little.
#
# ## The whole distribution
#
# `given` returns an ordinary density. Here is a woman of forty under each plan.

# %%
_ = c.plot("plan", age=40, sex="female")

# %%
woman = pd.DataFrame({"plan": plans, "age": 40, "sex": "female"}, index=plans)
table = (
    c.predict(woman, quantiles=[0.25, 0.5, 0.75, 0.9, 0.99]).drop(columns=["mean", "std"]).round()
)
table["zero"] = c.pmf(woman.assign(spending=0)).round(2)
table["over 1000"] = c.sf(woman.assign(spending=1000)).round(3)
print(table)

# %% [markdown]
# This is not one factor applied to everybody. Against the 95% plan, free care multiplies her lower
# quartile by seven and more than doubles her median, but adds only about a fifth to her 99th
# percentile. Price matters most for small bills.
#
# ## Along age

# %%
_ = c.plot("age", plan="free", sex="female")

# %% [markdown]
# The curves are for women on the free plan, and the points are a sample of all the rows. Spending
# is least at about ten, and its upper quantiles rise steeply in the childbearing years. The 5%
# curve stays at zero for as long as more than one in twenty spend nothing.
#
# ## Does it fit?

# %%
print(c.gof())
_ = c.plot_diagnostics()

# %% [markdown]
# With 20,000 rows, the checks find what a finer spline in age and more terms in the shape would
# mend. The plots show how small that is: the residuals' quantiles stay close to the normal's
# everywhere.
#
# Trust the quantiles more than `c.mean`, which on a log scale rests on the far tail, and here runs
# above the rows' own. `etglm.auto(health, "spending", given=["plan", "age", "sex"],
# clusters="person")` finds the zeros, the log scale and the terms by itself.
