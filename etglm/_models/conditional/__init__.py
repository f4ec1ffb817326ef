"""A density given covariates: location, scale and a tilt of one pooled carrier."""
