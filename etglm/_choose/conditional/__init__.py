"""Fitting a density given covariates from end to end, and choosing its terms."""
