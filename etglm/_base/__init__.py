"""What every stage shares: errors, limits, kernels, types."""
