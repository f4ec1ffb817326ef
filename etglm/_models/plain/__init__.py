"""`fit` on exact values: the estimator of Efron and Tibshirani (1996)."""
