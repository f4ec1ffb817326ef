# %% [markdown]
# # Choosing terms and bandwidth
#
# The bandwidth and the formula share one job: what a wide kernel blurs, a richer formula can
# restore. Start with a fit to Old Faithful's eruption lengths that is too smooth on purpose.

# %%
import etglm

geyser = etglm.datasets.faithful()
smooth = etglm.fit("~ poly(eruptions, 2)", geyser, bandwidth=0.5)
print(smooth.gof())
_ = smooth.plot_diagnostics()

# %% [markdown]
# The test rejects, and the panels show where. The residuals come in runs: positive at both modes
# and negative between them. In the rootogram, bars hang from the fitted curve and should end near
# zero.
#
# ## More terms
#
# Fit a generous polynomial, and let `step` lower its degree.

# %%
best = etglm.step(smooth.update(formula="~ poly(eruptions, 8)"), "bic")
print(best.search[["formula", "score", "edf"]].head(4).round(1))
print(best.gof())
_ = best.plot_diagnostics()

# %% [markdown]
# The runs are gone. The last panel shows how hard the correction now works.
#
# ## Or a better bandwidth
#
# `"cv"` and `"aic"` judge the corrected estimate, so a richer formula can earn a wider bandwidth.

# %%
quadratic = smooth.update(bandwidth="cv")
sextic = quadratic.update(formula="~ poly(eruptions, 6)")
print(f"degree 2: h = {quadratic.bandwidth:.3f}   degree 6: h = {sextic.bandwidth:.3f}")
_ = quadratic.plot_search()

# %% [markdown]
# Look at this curve before you trust its minimum. It is often flat, and a minimum at either end
# brings a warning.
#
# ## Or many terms, shrunk
#
# A ridge penalty keeps all the terms, and shrinks the later ones the most.

# %%
ridge = smooth.update(formula="~ poly(eruptions, 12)", penalty="cv")
fits = {"too smooth": smooth, "step": best, "cv": quadratic, "ridge": ridge}
for name, m in fits.items():
    print(f"{name:12} h = {m.bandwidth:.2f}   edf = {m.edf:4.1f}   AIC = {m.aic:.1f}")

# %% [markdown]
# AIC can compare all four, because it uses the likelihood of the continuous density. The deviance
# cannot: it depends on the cells, which change with the bandwidth. And p-values read after any of
# these searches ignore the search.
