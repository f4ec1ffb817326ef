"""Choosing the whole estimator from the data."""
