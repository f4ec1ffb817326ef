# %% [markdown]
# # Several columns at once
#
# Kristen Gorman measured 344 penguins at Palmer Station. What does a typical bird look like, which
# are the odd ones, and can we make up more? Each is a question about the joint density. We hold
# back the species, and see whether the measurements give them away.

# %%
import pandas as pd

import etglm

birds = etglm.datasets.penguins()
columns = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
m = etglm.auto(birds, columns)
print(m.summary())

# %% [markdown]
# ## The picture
#
# The diagonal has each column's density. Below it, each pair's contours hold the stated shares of
# the birds.

# %%
_ = m.plot(levels=[0.68, 0.95])

# %% [markdown]
# Long flippers go with shallow bills, but within each cluster they go with deep ones. No single
# correlation could say that. The bill alone shows all three species:

# %%
bill = m.marginal(["bill_length_mm", "bill_depth_mm"])
ax = bill.plot(levels=[0.5, 0.9], color="0.4")
for species, rows in birds.groupby("species"):
    ax.scatter(rows["bill_length_mm"], rows["bill_depth_mm"], s=8, label=species)
_ = ax.legend(frameon=False)

# %% [markdown]
# ## A slice
#
# How long is the bill of a bird of a given weight? `given` fixes some columns, and `marginal` keeps
# some of the rest. The result is an ordinary density.

# %%
ax = None
for grams in (3700, 5200):
    length = m.given(body_mass_g=grams).marginal("bill_length_mm")
    ax = length.plot(ax, label=f"{grams} g")
    print(grams, "g: 80% lie in", length.hdi(0.8).round(1).tolist())

# %% [markdown]
# A light bird is an Adélie or a Chinstrap, so its bill has two likely lengths. A regression
# would predict the dip between them.
#
# ## The unusual rows
#
# `level` is the share of birds that are more typical than this one.

# %%
birds["level"] = m.level(birds)
print(birds.nlargest(4, "level")[["species", *columns, "level"]].round(3).to_string())

# %% [markdown]
# It also finds rows that no column would flag alone. Each measurement of this bird is ordinary, but
# no real one has a Gentoo's flippers and an Adélie's bill:

# %%
chimera = dict(zip(columns, [38, 19, 218, 5000], strict=True))
print([round(float(m.marginal(name).level(value)), 2) for name, value in chimera.items()])
print(f"together: {m.level(chimera):.4f}")

# %% [markdown]
# ## Synthetic rows
#
# Draws are new birds, and not jittered copies. They keep a correlation, and its change of sign.

# %%
made_up = pd.DataFrame(m.rvs(5000, random_state=0), columns=m.axes)
for name, table in {"real": birds, "synthetic": made_up}.items():
    small = table.query("flipper_length_mm < 205")
    overall, within = (t["flipper_length_mm"].corr(t["bill_depth_mm"]) for t in (table, small))
    print(f"{name:10} flipper and bill depth: {overall:.2f}; among small birds {within:.2f}")

# %% [markdown]
# Counts stay whole and zeros stay zeros: see [joint densities](../joint.md).
