"""Errors, tests and checks for a density given covariates."""
