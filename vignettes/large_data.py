# %% [markdown]
# # Large data
#
# After binning, a fit never looks at the rows again, and counts add up. So the rows can stay where
# they are. This page needs the `dask` extra.
#
# ## Parquet through Dask
#
# To stand in for a service's logs, simulate four million response times in eight files.

# %%
import tempfile

import dask.dataframe as dd
import numpy as np
import pandas as pd

import etglm

folder, random = tempfile.TemporaryDirectory(), np.random.default_rng(0)
for part in range(8):
    new = random.random(500_000) < 0.3
    ms = random.gamma(np.where(new, 7, 6), np.where(new, 7, 10))
    table = pd.DataFrame({"ms": ms, "release": np.where(new, "new", "old"), "user": part})
    table.to_parquet(f"{folder.name}/part{part}.parquet")

logs = dd.read_parquet(folder.name)
m = etglm.fit("~ ns(ms, df=8) * release", logs)
for release, density in m.groups.items():
    print(
        f"{release}: median {density.median():.1f} ms, 99th percentile {density.ppf(0.99):.1f} ms"
    )
_ = m.plot(alpha=None)

# %% [markdown]
# Each partition was binned where it lives, and only counts came back. With a `distributed.Client`
# open, the same call runs on its cluster. The answer is the in-memory one, to round-off. A fit
# reads the data more than once, so `persist()` a table that is costly to compute.

# %%
in_memory = etglm.fit("~ ns(ms, df=8) * release", logs.compute())
print(np.allclose(m.params, in_memory.params, rtol=1e-8))

# %% [markdown]
# ## A histogram made elsewhere
#
# A database can do the binning itself, as in `SELECT floor(ms), count(*) ... GROUP BY 1`. Pass the
# cells' centres as the data, their frequencies as `counts`, and their edges as `bins`.

# %%
frequencies = (logs["ms"] // 1).value_counts().compute()
histogram = pd.DataFrame({"ms": frequencies.index + 0.5, "rows": frequencies.to_numpy()})
edges = np.arange(histogram["ms"].max() + 1)
binned = etglm.fit("~ ms + I(ms**2)", histogram, counts="rows", bins=edges)
print(f"{binned.nobs:,} rows in {len(histogram)} cells, bandwidth {binned.bandwidth:.2f}")
print(
    f"99th percentile: {binned.ppf(0.99):.1f} from the histogram, {m.ppf(0.99):.1f} from the rows"
)
folder.cleanup()

# %% [markdown]
# No rule chooses a bandwidth below the histogram's own step, so ask for fine cells.
