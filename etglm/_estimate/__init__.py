"""From a sample to a fitted model, and the density that results."""
