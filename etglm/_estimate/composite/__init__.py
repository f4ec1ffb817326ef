"""The composite-link Poisson GLM, whose counts are sums over cells that are not seen."""
