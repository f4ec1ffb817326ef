"""From a bound formula to a design matrix, for every model."""
