# %% [markdown]
# # Comparing groups: penguins
#
# Do three species of penguin differ in body mass, and in what way? The data are Kristen Gorman's,
# from Palmer Station. A column of labels in the formula makes groups. They share one carrier, built
# from all the birds, and the formula says how they may depart from it.

# %%
import etglm

penguins = etglm.datasets.penguins()
m = etglm.fit("~ (body_mass_g + I(body_mass_g**2)) * species", penguins)
_ = m.plot()

# %% [markdown]
# Each group's density has that group's mean and variance, and is a full distribution.

# %%
for species, density in m.groups.items():
    mean, sd, heavy = density.mean(), density.std(), density.sf(4500)
    print(f"{species:10} mean {mean:.0f} g   sd {sd:.0f} g   over 4.5 kg: {heavy:.0%}")

# %% [markdown]
# ## In what do they differ?
#
# The interaction with the first power tests location, with the square spread, and with the cube
# skew. No test assumes that the masses are normal.

# %%
cubic = m.update(formula="~ . + I(body_mass_g**3) * species")
print(etglm.anova(cubic)[["df", "deviance", "statistic", "pvalue"]].round(3))

# %% [markdown]
# Read the last three rows. The species differ in location beyond doubt, and there is little
# evidence that they differ in spread. The cubic interaction is significant too, but take care:
# gentoos lie so far from the rest that it may reflect the shared carrier's two humps, which each
# species has to undo, as much as a difference in skew.
#
# ## A closer pair
#
# Adélie and chinstrap penguins overlap. One test covers location and spread together.

# %%
pair = penguins[penguins["species"] != "Gentoo"]
same = etglm.fit("~ poly(body_mass_g, 2) + species", pair)
apart = etglm.fit("~ poly(body_mass_g, 2) * species", pair)
print(etglm.anova(same, apart)[["df", "statistic", "pvalue"]].round(3))
_ = apart.plot()

# %% [markdown]
# There is no clear evidence that they differ in mass. Within a species, sex matters far more.
# Birds whose sex was not recorded are dropped, and the summary counts them.

# %%
by_sex = etglm.fit("~ poly(body_mass_g, 2) * sex", penguins[penguins["species"] == "Adelie"])
print(by_sex.summary())
