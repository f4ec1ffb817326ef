"""The Poisson GLM: counts on the cells, the log carrier as offset, the formula as design."""
