"""A response and its covariates, row by row."""
