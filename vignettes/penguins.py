# %% [markdown]
# # Comparing groups: penguins
#
# Do three species of penguin differ in body mass, which of them, and where? The data are Kristen
# Gorman's, from Palmer Station. A column of labels in the formula makes groups. They share one
# carrier, built from all the birds, and the formula says how each may depart from it.

# %%
import etglm

penguins = etglm.datasets.penguins()
m = etglm.fit("~ poly(body_mass_g, 2) * species", penguins)
_ = m.plot()

# %% [markdown]
# Each group's density has that group's mean and variance, and is a full distribution.

# %%
for species, density in m.groups.items():
    mean, sd, heavy = density.mean(), density.std(), density.sf(4500)
    print(f"{species:10} mean {mean:.0f} g   sd {sd:.0f} g   over 4.5 kg: {heavy:.0%}")

# %% [markdown]
# ## Do they differ?
#
# Read the row that crosses mass with species. Its test asks whether a bird's mass says anything of
# its species. It does not assume that masses are normal, and the bandwidth plays no part in it.

# %%
print(etglm.anova(m))

# %% [markdown]
# ## Which of them?
#
# `pairwise` repeats that test for each pair, and `adjusted` allows for there being three.

# %%
print(m.pairwise().to_string(float_format="{:.2g}".format))

# %% [markdown]
# Gentoos differ from both others. Between Adélies and chinstraps there is no clear evidence.
#
# ## Where?
#
# `contrast` draws one density minus another. Its band holds along the whole curve at once, so
# wherever it leaves zero, the two differ.

# %%
difference = m.contrast("Gentoo", "Adelie")
print(difference.regions.round())
_ = difference.plot()

# %% [markdown]
# The same comparison by quantiles is in grams. A level line would mean that gentoos are simply
# heavier by a fixed amount, from the lightest birds to the heaviest.

# %%
_ = m.contrast("Gentoo", "Adelie", kind="quantile").plot()

# %% [markdown]
# ## In mean, or in spread?
#
# It is tempting to read the linear interaction as the mean and the quadratic as the spread. They
# are not: the terms tilt the carrier, and it takes both to move a skewed density sideways.
# `conditional` has a location and a scale that mean what they say.

# %%
c = etglm.conditional("body_mass_g ~ species", penguins, scale="~ species")
print(etglm.anova(c))

# %% [markdown]
# The species differ in location beyond doubt. The evidence that they differ in spread is modest.
