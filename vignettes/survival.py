# %% [markdown]
# # Survival times with covariates
#
# Does chemotherapy after surgery keep colon cancer from coming back? In a trial of 929 patients,
# one arm was only observed, one had levamisole, and one had levamisole with fluorouracil (5-FU).
# The data are those of Moertel and others (1990), from R's `survival` package.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

import etglm

colon = etglm.datasets.colon()
arms = ["observation", "levamisole", "levamisole + 5-FU"]
colon = colon.assign(arm=pd.Categorical(colon["arm"], arms), years=colon["days"] / 365.25)
colon["free"] = ~colon["recurred"]
print(colon.groupby("arm", observed=True)["free"].agg(["size", "mean"]).round(2))

# %% [markdown]
# Half were still free of cancer when last seen, so their times are only lower limits. `censored`
# marks those rows. On the log scale each covariate stretches or shrinks time, as in R's `survreg`,
# but no family is assumed.

# %%
c = etglm.conditional("years ~ arm + log1p(nodes)", colon, transform="log", censored="free")
print(c.summary())

# %% [markdown]
# Levamisole alone does nothing that can be seen. Adding 5-FU lengthens the time to recurrence, and
# each affected lymph node shortens it. Would one of the usual families have done as well?

# %%
families = {"Weibull": stats.gumbel_l, "lognormal": stats.norm, "log-logistic": stats.logistic}
fits = {name: c.update(carrier=family) for name, family in families.items()} | {"no family": c}
print(pd.Series({name: fit.aic for name, fit in fits.items()}, name="AIC").round())

# %% [markdown]
# None comes close. But the summary's score tests say that a stretch of time is not all that the
# covariates do. A treatment may also cure, which changes the density's shape. Let them change it.

# %%
c = c.update(shape="~ .")
print(etglm.anova(c), f"AIC {c.aic:.0f}", sep="\n")

# %% [markdown]
# For a patient with four nodes, the hazard peaks within about a year and then falls almost to
# nothing, as no usual family allows. Most of those who pass five years are cured.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, kind in ((left, "sf"), (right, "hazard")):
    ax.set_xlim(0, 8)
    for arm in arms[::2]:
        c.given(arm=arm, nodes=4).plot(kind=kind, ax=ax, label=arm)

# %% [markdown]
# `estimate` puts an interval on any number that the fit can give. What does the treatment add to
# that patient's chance of five years without a recurrence?


# %%
def five_years(c: etglm.ConditionalResult) -> dict[str, float]:
    observed, treated = c.sf({"years": 5, "arm": arms[::2], "nodes": 4})
    return {"observed": observed, "treated": treated, "gain": treated - observed}


print(c.estimate(five_years).round(2))

# %% [markdown]
# Early quantiles are well known too. These are the times by which a tenth and a quarter of the
# untreated patients have had a recurrence.

# %%
ax = c.plot("nodes", arm="observation", quantiles=[0.1, 0.25], band=True)

# %% [markdown]
# The mean time is another matter. It depends on what happens long after follow-up ended, of which
# the trial knows nothing. `estimate` warns of any such number, and the summary above says how much
# of the density lies out there.
