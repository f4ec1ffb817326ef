# %% [markdown]
# # Getting started
#
# How long does an eruption of Old Faithful last? The data are 272 eruptions, timed in minutes.

# %%
import etglm

geyser = etglm.datasets.faithful()
m = etglm.fit("~ eruptions + I(eruptions**2)", geyser)
print(m.summary())

# %% [markdown]
# `fit` made a kernel estimate, the *carrier*, and multiplied it by exp(β0 + β1 x + β2 x²). The
# coefficients come from a Poisson GLM on the binned counts, with the log carrier as its offset.

# %%
ax = m.plot()
ax.figure.savefig("getting_started.png", dpi=120)
print("Saved getting_started.png")

# %% [markdown]
# The correction is small, and it has one job. Smoothing adds the square of the bandwidth to the
# variance, and the fit takes that back: it has the data's mean of every term in the formula.

# %%
carrier = m.update(formula="eruptions ~ 1")
print(f"variance of the data    {geyser['eruptions'].var(ddof=0):.3f}")
print(f"variance of the carrier {carrier.var():.3f}")
print(f"variance of the fit     {m.var():.3f}")

# %% [markdown]
# ## The result is a distribution
#
# It has the methods of a frozen scipy distribution.

# %%
print(f"density at 3 minutes      {m.pdf(3.0):.3f}")
print(f"share under 3 minutes     {m.cdf(3.0):.3f}")
print(f"nine in ten are over by   {m.ppf(0.9):.2f}")
print("three simulated eruptions", m.rvs(3, random_state=0).round(2))

# %% [markdown]
# ## And it is a model
#
# Would a quartic correct anything more? Is the fit adequate as it is?

# %%
quartic = m.update(formula="~ poly(eruptions, 4)")
print(etglm.anova(m, quartic))
print(m.gof())

# %% [markdown]
# The two further terms are clearly not zero: the kernel blurs the two sharp modes in a way that
# the variance alone does not describe. Yet `gof` finds no lack of fit in the quadratic, so the
# gain is small beside the noise in the counts.
#
# Next: [reading a summary](reading_a_summary.md), or [choosing nothing](auto.md).
