# %% [markdown]
# # Hjort's comparison of estimators
#
# Several estimators have the kernel estimate's variance and a bias of ½h² b(x), so they can be
# ranked by b alone. The kernel estimate has b = f''. Hjort (1995) tabulated √(∫b² / ∫f''²) on
# Marron and Wand's ten densities. Below 1 is a gain. ET-k is the tilt by a polynomial of degree k.

# %%
import numpy as np
import pandas as pd
from scipy import optimize

import etglm
from etglm import theory

table = theory.bias_table()
print(table.round(4).to_string())
print("best on densities 2 to 10:", *table.loc[2:].idxmin(axis=1))

# %% [markdown]
# On the normal, density 1, every method removes the leading bias. Here are three of them on the
# skewed density 2.

# %%
estimators = {
    "ET-2": {"formula": "~ poly(x, 2)"},
    "ET-4": {"formula": "~ poly(x, 4)"},
    "Hjort-Glad": {"carrier": "hjort_glad"},
}
_ = theory.plot_bias(2, estimators)

# %% [markdown]
# ## Two columns differ from the paper
#
# The 1995 paper prints other values for ET-3 and ET-4 wherever the components' means are not all
# zero. The table above comes from the paper's own formula, b = f'' − f g. A second route uses
# neither that formula nor `fit`: smooth the true density exactly with a tiny bandwidth, tilt it to
# the true moments, and measure the error that is left.


# %%
def by_tilting(k: int, degree: int, h: float = 0.003) -> float:
    f, x = theory.marron_wand(k), np.linspace(-8, 8, 8001)
    smoothed = theory.NormalMixture(f.weights, f.means, np.hypot(f.sds, h)).pdf(x)
    t = np.vander(x, degree + 1)

    def error(beta: np.ndarray) -> np.ndarray:
        return (smoothed * np.exp(t @ beta * h**2) - f.pdf(x)) / (h**2 / 2)

    beta = optimize.root(lambda beta: error(beta) @ t, np.zeros(degree + 1)).x
    return float(np.linalg.norm(error(beta)) / np.linalg.norm(f.derivative(x, 2)))


printed = {(2, 3): 0.5797, (2, 4): 0.5806, (6, 4): 0.9447, (7, 4): 0.9530}
printed |= {(8, 4): 1.0242, (9, 4): 0.9941}
print("density  method  paper   formula  tilting")
for (k, degree), value in printed.items():
    formula, tilting = table.loc[k, f"ET-{degree}"], by_tilting(k, degree)
    print(f"{k:7}  ET-{degree}    {value:.4f}  {formula:.4f}   {tilting:.4f}")

# %% [markdown]
# The two routes agree, so the paper's printed values are wrong. That changes its conclusion: ET-4
# is the best of the seven on densities 2, 6, 7 and 9, and Hjort–Glad on the other five that are
# not normal.
#
# ## At a finite sample size
#
# With each method at its own best bandwidth, the theory's ratio of mean integrated squared errors
# is the table's entry to the power 2/5. Here it is beside a simulation at n = 1,000.

# %%
n, rows = 1000, []
for k in (2, 7, 10):
    methods = {
        name: options | {"bandwidth": theory.optimal_bandwidth(k, n, **options)}
        for name, options in ({"kernel": {}} | estimators).items()
    }
    amise = pd.Series({name: theory.amise(k, n, **options) for name, options in methods.items()})
    found = theory.simulate(k, n, methods, replicates=100)[["ratio", "ratio_se"]]
    rows.append(found.assign(theory=amise / amise["kernel"]).drop("kernel"))
print(pd.concat(rows, keys=[2, 7, 10], names=["density"]).round(2))

# %% [markdown]
# The gains are real where the density has broad features. On the claw, density 10, no low-degree
# correction can see the five spikes, and all the methods tie.

# %%
sample = theory.marron_wand(7).rvs(n, random_state=0)
h = theory.optimal_bandwidth(7, n, "~ poly(x, 4)")
ax = etglm.fit("~ poly(x, 4)", sample, bandwidth=h).plot(alpha=None)
_ = ax.set_title("ET-4 on density 7, at its best bandwidth")
