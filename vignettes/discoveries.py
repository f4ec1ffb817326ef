# %% [markdown]
# # Which of 3,360 aircraft are really punctual?
#
# Rank every flight that left New York in 2013 by its delay, among those of the same airline,
# airport and day. Add up an aircraft's normal scores, and you have a z-value: negative if it tends
# to leave early. Most aircraft are like any other. Which are not, and by how much?
#
# `z` uses the odd days of each month. `z_again` uses the even days, and we keep it aside to check
# the answers. The flights are from R's `nycflights13` (Wickham, CC0).

# %%
import pandas as pd
from matplotlib import pyplot as plt

import etglm

planes = etglm.datasets.planes().set_index("tailnum")
r = etglm.local_fdr(planes.z)
_ = r.plot()

# %% [markdown]
# The dashed curve is the null: how z varies among aircraft that have no effect to speak of. It
# accounts for the whole of the right tail, but not of the left. So some aircraft are unusually
# punctual, and none is clearly worse than the rest. The red curve is the local false discovery
# rate, the chance that an aircraft with that z is null.

# %%
print(r.summary())

# %% [markdown]
# The null is wider than the N(0, 1) of theory. An aircraft's flights are not independent, and small
# differences between aircraft add to the spread. `null="theoretical"` would count those as effects.
#
# ## The discoveries
#
# `discoveries(0.1)` is the longest list of which a tenth is expected to be null.

# %%
print(r.discoveries(0.1).sort_values("fdr").round(2))

# %% [markdown]
# A small advantage shows only over many flights, so a busy aircraft is more likely to stand out.
# The number of flights says nothing about a null z, and so it can go in the formula.

# %%
busy = etglm.local_fdr("z ~ log(flights)", planes)
print(busy.tidy().round(3).to_string(index=False))
print(len(r.discoveries()), "discoveries without it, and", len(busy.discoveries()), "with it")
_ = busy.plot()

# %% [markdown]
# Each doubling of the flights divides the odds of being null by about 3.5. Every aircraft has its
# own fdr, a red dot, and the list is several times as long.
#
# ## The winner's curse
#
# An aircraft makes the list partly by merit and partly by luck, so its z overstates its effect.
# The column `effect` is the posterior mean, which takes the luck out. The even days show which of
# the two to believe, for the punctual aircraft. All three are measured from the null's mean.

# %%
found = busy.discoveries().query("z < 0")
centre = busy.null["mean"]
sizes = pd.DataFrame(
    {"z": found.z - centre, "effect": found.effect, "z_again": planes.z_again[found.index] - centre}
)
sizes.mean().round(2)

# %%
_, ax = plt.subplots(layout="constrained")
ax.plot(sizes.z, sizes.z_again, ".", color="0.6", label="on the even days")
ax.plot(sizes.z, sizes.effect, ".", color="C0", label="effect")
ax.axline((-3, -3), slope=1, color="C1", label="z, taken at its word")
ax.set(xlabel="z on the odd days", ylabel="distance from the null's mean")
_ = ax.legend()

# %% [markdown]
# Taken at its word, z promises half as much again as the aircraft deliver. The effects, which
# never saw the even days, run through the middle of them.
