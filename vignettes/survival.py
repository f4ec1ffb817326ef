# %% [markdown]
# # Survival times with covariates
#
# How long does a Canadian senator stay in office, and has that changed? The table has everyone who
# took a seat from 1867 to 2013. It is from public records, as compiled for `lifelines`.

# %%
import matplotlib.pyplot as plt
from scipy import stats

import etglm

senators = etglm.datasets.senators()
senators["years"] = senators["days"] / 365.25
era = senators["appointed"] // 50 * 50
print(senators.groupby(era).agg({"years": "median", "sitting": "mean"}).round(2))

# %% [markdown]
# The latest terms look short, but most of them are not over. `censored` marks the rows whose time
# is only a lower limit. On the log scale each covariate stretches or shrinks time, as in R's
# `survreg`, but no family is assumed.

# %%
c = etglm.conditional(
    "years ~ ns(appointed, df=3) + party", senators, transform="log", censored="sitting"
)
print(etglm.anova(c))

# %% [markdown]
# Party makes no difference that can be seen, so drop it. The best of the usual families here is the
# Weibull, whose log has scipy's `gumbel_l` density. It fits clearly worse.

# %%
c = c.update("~ . - party")
print(f"AIC {c.aic:.0f}; Weibull {c.update(carrier=stats.gumbel_l).aic:.0f}")

# %% [markdown]
# Here are the lengths that a quarter, a half and three quarters of the terms fall short of.

# %%
ax = c.plot("appointed", quantiles=[0.25, 0.5, 0.75], band=True)

# %% [markdown]
# `estimate` puts an interval on any number that the fit can give. How much shorter is the median
# term of someone appointed in 2005 than in 1930?


# %%
def medians(c: etglm.ConditionalResult) -> dict[str, float]:
    early, late = c.ppf(0.5, {"appointed": [1930, 2005]})
    return {"1930": early, "2005": late, "change": late - early}


print(c.estimate(medians).round(1))
print(f"Ignoring the censoring: {medians(c.update(censored=None))['change']:.1f}")

# %% [markdown]
# Terms may have shortened a little, though the interval allows no change. Taking the unfinished
# ones as finished would have made the change over three times as large.
#
# Each value of the covariates has an ordinary density, with a survival curve and a hazard. The
# chance of leaving in the next year rises with the years served.

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, kind in zip(axes, ["sf", "hazard"], strict=True):
    ax.set_xlim(0, 30)
    for year in (1930, 2005):
        c.given(appointed=year).plot(kind=kind, ax=ax, label=f"appointed in {year}")

# %% [markdown]
# No one appointed in 2005 had been followed for more than nine years. The rest of that curve
# assumes that their terms are earlier ones, shrunk by one factor. `c.score_tests()` tests that, as
# far as the rows can.
